//! Exponential changes of measure, given as data.
//!
//! In each state, every piece of a [`Potential`] proposes a tilt of the rates. The pieces
//! are blended with weights proportional to exp(−value / smoothing). A measure may have
//! several phases, each with its own potential; the phase is then one more coordinate.

mod potential;

use std::cell::RefCell;
use std::sync::Arc;

use serde::Deserialize;

pub use potential::{Facet, Fan, Potential, Region, Zone, affine};

use crate::chain::{Chain, Fate, Goal, Move};
use crate::error::{Result, require};
use crate::random::Stream;
use crate::scheme::{Branches, Scheme};

/// How the pieces' tilts are blended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Form {
    /// Average the tilts, then normalise.
    Geometric,
    /// Average the normalised jump probabilities.
    Mixture,
}

/// What becomes of the service of an empty node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Boundary {
    /// It is dropped after the blend, and the other moves are renormalised.
    Renormalise,
    /// It is tilted like a real service and changes nothing, but counts in the weight.
    SelfLoop,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Phase {
    pub potential: Potential,
    /// On entering the first of these regions that holds the state, go to that phase.
    pub switches: Vec<(Region, usize)>,
}

#[derive(Debug, Clone, Deserialize)]
pub struct Measure {
    pub phases: Vec<Phase>,
    pub smoothing: f64,
    pub form: Form,
    pub boundary: Boundary,
}

/// A move or a self-loop, with the nodes that its job leaves and enters.
struct Jump {
    rate: f64,
    from: Option<usize>,
    to: Option<usize>,
    /// The number of its transition; a self-loop has none.
    step: Option<u32>,
    sampled: f64,
}

impl Jump {
    fn new(rate: f64, from: Option<usize>, to: Option<usize>, step: Option<u32>) -> Self {
        Self {
            rate,
            from,
            to,
            step,
            sampled: 0.0,
        }
    }

    fn real(chain: &Chain, step: &Move) -> Self {
        let (from, to) = chain.transition(step.id).ends();
        Self::new(step.rate, from, to, Some(step.id))
    }

    fn exponent(&self, tilt: &[f64]) -> f64 {
        self.to.map_or(0.0, |node| tilt[node])
            + self.from.map_or(0.0, |node| tilt[tilt.len() / 2 + node])
    }
}

thread_local! {
    static SCRATCH: RefCell<(Vec<Jump>, Vec<f64>)> = RefCell::default();
}

/// A network of exponential nodes, sampled under a [`Measure`] from a given start.
pub struct Tilted {
    chain: Arc<Chain>,
    goal: Goal,
    measure: Measure,
    start: Vec<i32>,
}

impl Tilted {
    pub fn new(chain: Arc<Chain>, goal: Goal, lengths: &[i32], measure: Measure) -> Result<Self> {
        goal.validate(&chain)?;
        chain.validate_start(lengths)?;
        require(chain.width() == chain.len(), "a state must be its lengths")?;
        require(measure.smoothing > 0.0, "the smoothing must be positive")?;
        require(!measure.phases.is_empty(), "a measure needs a phase")?;
        for phase in &measure.phases {
            phase.potential.validate(chain.len())?;
            let fits = |(region, to): &(Region, usize)| {
                region.fits(chain.len()) && *to < measure.phases.len()
            };
            require(phase.switches.iter().all(fits), "a switch leads nowhere")?;
        }
        let mut start = lengths.to_vec();
        start.extend((measure.phases.len() > 1).then_some(0));
        let mut scheme = Self {
            chain,
            goal,
            measure,
            start: Vec::new(),
        };
        scheme.switch_phase(&mut start);
        scheme.start = start;
        Ok(scheme)
    }

    fn phase(&self, state: &[i32]) -> &Phase {
        &self.measure.phases[state.get(self.chain.len()).map_or(0, |&at| at as usize)]
    }

    fn switch_phase(&self, state: &mut [i32]) {
        let mut switches = self.phase(state).switches.iter();
        let switch = switches.find(|(region, _)| region.contains(state));
        if let (Some(&(_, next)), Some(phase)) = (switch, state.get_mut(self.chain.len())) {
            *phase = next as i32;
        }
    }

    fn add_self_loops(&self, lengths: &[i32], jumps: &mut Vec<Jump>) {
        for clock in self.chain.clocks() {
            let pace = clock.unit_pace(lengths);
            if clock.count.is_some() && lengths[clock.node] == 0 && pace > 0.0 {
                self.chain.each_at_pace(lengths, clock, pace, |rate, step| {
                    let (from, to) = step.event.route();
                    jumps.push(Jump::new(rate, from, to, None));
                });
            }
        }
    }

    /// Sets each jump's `sampled` in proportion to its probability under the measure.
    fn blend(&self, state: &[i32], jumps: &mut [Jump], rates: &mut Vec<f64>) {
        let Measure {
            smoothing, form, ..
        } = self.measure;
        let potential = &self.phase(state).potential;
        // The weights are kept relative to the least value so far, so that none overflows.
        let (mut least, mut weights) = (f64::INFINITY, 0.0);
        for facet in potential.facets(&state[..self.chain.len()]) {
            let ratio = (-(facet.value - least).abs() / smoothing).exp();
            let (kept, weight) = if facet.value < least {
                (ratio, 1.0)
            } else {
                (1.0, ratio)
            };
            least = least.min(facet.value);
            weights = weights * kept + weight;
            rates.clear();
            rates.extend(jumps.iter().map(|jump| match form {
                Form::Geometric => jump.exponent(facet.tilt),
                Form::Mixture => jump.rate * jump.exponent(facet.tilt).exp(),
            }));
            let share = match form {
                Form::Geometric => weight,
                Form::Mixture => weight / rates.iter().sum::<f64>(),
            };
            for (jump, term) in jumps.iter_mut().zip(&*rates) {
                jump.sampled = jump.sampled * kept + share * term;
            }
        }
        if form == Form::Geometric {
            for jump in jumps {
                jump.sampled = jump.rate * (jump.sampled / weights).exp();
            }
        }
    }
}

impl Scheme for Tilted {
    fn chain(&self) -> &Chain {
        &self.chain
    }

    fn goal(&self) -> &Goal {
        &self.goal
    }

    fn width(&self) -> usize {
        self.start.len()
    }

    fn most_branches(&self) -> usize {
        self.chain.most_moves()
    }

    fn branches(&self, state: &[i32], branches: &mut Branches) {
        let lengths = &state[..self.chain.len()];
        branches.clear();
        self.chain.moves(lengths, &mut branches.moves);
        SCRATCH.with_borrow_mut(|(jumps, rates)| {
            jumps.clear();
            jumps.extend(
                branches
                    .moves
                    .iter()
                    .map(|step| Jump::real(&self.chain, step)),
            );
            self.add_self_loops(lengths, jumps);
            self.blend(state, jumps, rates);
            // A busy cycle begins with its first arrival; waiting for it costs no variance.
            let is_idle = lengths.iter().all(|&length| length == 0);
            if is_idle || self.measure.boundary == Boundary::Renormalise {
                jumps.truncate(branches.moves.len());
            }
            let original: f64 = jumps.iter().map(|jump| jump.rate).sum();
            let sampled: f64 = jumps.iter().map(|jump| jump.sampled).sum();
            for jump in jumps.iter() {
                let (p, q) = (jump.rate / original, jump.sampled / sampled);
                branches.push(state, p, q, |next| match jump.step {
                    Some(id) => {
                        self.chain.apply(next, self.chain.transition(id));
                        self.switch_phase(next);
                        self.goal.fate(&self.chain, state, next)
                    }
                    None => Fate::Going,
                });
            }
        });
    }

    fn fixed_start(&self) -> Option<Vec<i32>> {
        Some(self.start.clone())
    }

    fn draw_start(&self, _stream: &mut Stream, state: &mut [i32]) -> f64 {
        state.copy_from_slice(&self.start);
        0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chain::Until;
    use crate::chain::tests::{Node, network};

    /// The (p, q) of the branches at `state` in the tandem (1, 4, 2).
    fn laws(planes: &[&[f64]], form: Form, boundary: Boundary, state: &[i32]) -> Vec<[f64; 2]> {
        let first = Node::markovian(1.0, 4.0).routing(1, 1.0);
        let chain = network(vec![first, Node::markovian(0.0, 2.0)]);
        let goal = Goal {
            targets: vec![1],
            level: 10,
            until: Until::NetworkEmpty,
        };
        let measure = Measure {
            phases: vec![Phase {
                potential: Potential::of_planes(planes),
                switches: Vec::new(),
            }],
            smoothing: 1.0,
            form,
            boundary,
        };
        let scheme = Tilted::new(Arc::new(chain), goal, &[0, 0], measure).unwrap();
        let mut branches = Branches::default();
        scheme.branches(state, &mut branches);
        (branches.as_slice().iter())
            .map(|branch| [branch.original, branch.sampled])
            .collect()
    }

    fn assert_laws(found: &[[f64; 2]], original: &[f64], sampled: &[f64]) {
        assert_eq!(found.len(), original.len());
        for (side, rates) in [original, sampled].into_iter().enumerate() {
            for (law, rate) in found.iter().zip(rates) {
                assert!((law[side] - rate / rates.iter().sum::<f64>()).abs() < 1e-12);
            }
        }
    }

    const G: f64 = std::f64::consts::LN_2;
    const SWAP: &[f64] = &[2.0 * G, -G, -G];

    #[test]
    fn an_idle_server_loops_or_is_dropped() {
        let looped = laws(&[SWAP], Form::Mixture, Boundary::SelfLoop, &[1, 0]);
        assert_laws(&looped, &[1.0, 4.0, 2.0], &[2.0, 4.0, 1.0]);
        let dropped = laws(&[SWAP], Form::Mixture, Boundary::Renormalise, &[1, 0]);
        assert_laws(&dropped, &[1.0, 4.0], &[2.0, 4.0]);
    }

    #[test]
    fn pieces_of_equal_value_blend_evenly_in_either_form() {
        let at_tie = |form| laws(&[SWAP, &[0.0; 3]], form, Boundary::SelfLoop, &[1, 1]);
        let (original, root) = ([1.0, 4.0, 2.0], 2.0_f64.sqrt());
        assert_laws(&at_tie(Form::Mixture), &original, &[1.5, 4.0, 1.5]);
        assert_laws(&at_tie(Form::Geometric), &original, &[root, 4.0, root]);
    }
}
