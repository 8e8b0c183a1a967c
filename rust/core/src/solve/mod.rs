//! Linear solves on a finite region of the chain.
//!
//! Every question is put the same way: release the walk from a source, kill it
//! where it hits the goal, comes home or escapes from the [`Region`], and solve
//! for its *occupation*, the expected time spent in each state. The flows out of
//! the region then give the answer and, from the same solve, a bound on what the
//! truncation has cost. The caller widens the region until that is negligible.
//!
//! Values are natural logarithms throughout, so none underflows.

mod assembly;
mod balance;
mod coarse;
mod cycle;
mod deadlock;
pub(crate) mod dissection;
pub(crate) mod elimination;
mod hitting;
mod horizon;
mod logarithm;
mod moment;
mod multigrid;
mod newton;
mod occupation;
mod passage;
mod probe;
mod region;
mod saturation;
mod squaring;
mod start;
mod states;
mod successors;
mod survey;
pub(crate) mod system;
mod wide;

pub use cycle::{LongRun, Observables, long_run};
pub use deadlock::find_deadlock;
pub use hitting::{Leg, legs};
pub use horizon::{Horizon, within};
pub use moment::{Moment, second_moment};
pub use passage::{Passage, passage};
pub use probe::{Drain, Probe, drain};
pub use region::Region;
pub use saturation::sampled_throughputs;
pub use start::Start;
pub use survey::Survey;
