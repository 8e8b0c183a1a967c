//! Independent runs of a [`Scheme`].

mod direct;
mod lanes;
mod table;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};

use crate::control::Control;
use crate::error::Result;
use crate::random::Stream;
use crate::scheme::Scheme;
use crate::tally::Tally;
use table::Table;

/// With more nodes, runs seldom meet a state twice, and a table only costs.
const MOST_TABLED_NODES: usize = 6;

/// The tables that no thread is using; each thread builds its own.
type Shelf<const CUTS: usize> = Mutex<Vec<Table<CUTS>>>;

/// The smallest kind of cell that holds the scheme's branches.
enum Tables {
    None,
    Three(Shelf<2>),
    Five(Shelf<4>),
    Nine(Shelf<8>),
    Seventeen(Shelf<16>),
    ThirtyThree(Shelf<32>),
}

/// Walks a scheme from any number of threads.
pub struct Walker {
    scheme: Arc<dyn Scheme>,
    max_steps: u64,
    tables: Tables,
}

impl Walker {
    /// A run still going after about `max_steps` is cut: it counts as zero, and in
    /// [`Tally::cut`].
    pub fn new(scheme: Arc<dyn Scheme>, max_steps: u64) -> Self {
        let tables = match scheme.most_branches() {
            _ if scheme.chain().len() > MOST_TABLED_NODES => Tables::None,
            0..=3 => Tables::Three(Shelf::default()),
            4..=5 => Tables::Five(Shelf::default()),
            6..=9 => Tables::Nine(Shelf::default()),
            10..=17 => Tables::Seventeen(Shelf::default()),
            18..=33 => Tables::ThirtyThree(Shelf::default()),
            _ => Tables::None,
        };
        Self {
            scheme,
            max_steps,
            tables,
        }
    }

    /// The same walker with no table, and so with no rounding of probabilities.
    #[cfg(test)]
    fn untabled(self) -> Self {
        Self {
            tables: Tables::None,
            ..self
        }
    }

    /// Makes `runs` runs; a pure function of the stream.
    pub fn chunk(&self, stream: Stream, runs: u64, control: &Control) -> Result<Tally> {
        match &self.tables {
            Tables::None => direct::chunk(&*self.scheme, self.max_steps, stream, runs, control),
            Tables::Three(shelf) => self.tabled(shelf, stream, runs, control),
            Tables::Five(shelf) => self.tabled(shelf, stream, runs, control),
            Tables::Nine(shelf) => self.tabled(shelf, stream, runs, control),
            Tables::Seventeen(shelf) => self.tabled(shelf, stream, runs, control),
            Tables::ThirtyThree(shelf) => self.tabled(shelf, stream, runs, control),
        }
    }

    fn tabled<const CUTS: usize>(
        &self,
        shelf: &Shelf<CUTS>,
        stream: Stream,
        runs: u64,
        control: &Control,
    ) -> Result<Tally> {
        let lock = || {
            shelf
                .lock()
                .expect("nothing panics while it holds the lock")
        };
        let spare = lock().pop();
        let mut table = spare.unwrap_or_else(|| Table::new(self.scheme.width()));
        let tally =
            lanes::Chunk::new(&*self.scheme, &mut table, self.max_steps, stream, runs).run(control);
        lock().push(table);
        tally
    }
}
