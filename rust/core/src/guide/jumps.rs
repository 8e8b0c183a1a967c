//! Jump vectors: what each transition does to the axes of V, worked out when it is first met.

use rustc_hash::FxHashMap;

use super::Guide;
use super::changes::Changes;
use crate::chain::{Chain, Transition};

const UNKNOWN: u32 = u32::MAX;

/// Both axes of a sheet change. A *heading* is 2 · axis for a fall by one, and 1 more for a rise.
#[derive(Debug, Clone, Copy)]
pub struct Twist {
    pub sheet: u32,
    pub headings: [u32; 2],
}

#[derive(Debug)]
pub struct Jump {
    /// To the coordinates of the state, latches included.
    edits: Vec<(usize, i32)>,
    /// To the axes; empty for a plain step, which V does not see.
    pub shift: Vec<(usize, i32)>,
    /// The sheets whose values it changes, and the clocks whose moves it may.
    pub sheets: Vec<u32>,
    pub clocks: Vec<u32>,
    /// Among the [`Changes`]. A far jump has that of a plain step.
    pub lane: u32,
    /// To the jobs at the targets.
    pub rise: i32,
    /// An axis changes by more than 1, so that there are no headings and twists.
    pub is_far: bool,
    pub headings: Vec<u32>,
    pub twists: Vec<Twist>,
}

impl Jump {
    fn new(guide: &Guide, edits: Vec<(usize, i32)>, changes: &mut Changes) -> Self {
        let value = &guide.value;
        let net = |coordinate: usize| -> i32 {
            let own = edits.iter().filter(|edit| edit.0 == coordinate);
            own.map(|edit| edit.1).sum()
        };
        let steps: Vec<i32> = (value.axes.iter())
            .map(|axis| axis.form.iter().map(|&(at, by)| by * net(at)).sum())
            .collect();
        let is_far = steps.iter().any(|step| step.abs() > 1);
        let heading = |axis: usize| {
            (steps[axis] != 0 && !is_far).then(|| 2 * axis as u32 + u32::from(steps[axis] > 0))
        };
        let (mut sheets, mut twists) = (Vec::new(), Vec::new());
        for (index, sheet) in (0..).zip(&value.sheets) {
            if steps[sheet.rows] != 0 || steps[sheet.columns] != 0 {
                sheets.push(index);
            }
            if let (Some(row), Some(column)) = (heading(sheet.rows), heading(sheet.columns)) {
                twists.push(Twist {
                    sheet: index,
                    headings: [row, column],
                });
            }
        }
        let headings = (0..steps.len()).filter_map(heading).collect();
        let shift: Vec<_> = (0..).zip(steps).filter(|moved| moved.1 != 0).collect();
        Self {
            lane: changes.lane_of(value, if is_far { &[] } else { &shift }),
            clocks: affected_clocks(&guide.chain, &edits),
            headings,
            shift,
            rise: guide.problem.targets.iter().map(|&node| net(node)).sum(),
            edits,
            sheets,
            is_far,
            twists,
        }
    }

    #[inline]
    pub fn apply(&self, state: &mut [i32]) {
        for &(at, change) in &self.edits {
            state[at] += change;
        }
    }
}

/// Those that read what is edited, and those whose transitions may now trip other latches.
fn affected_clocks(chain: &Chain, edits: &[(usize, i32)]) -> Vec<u32> {
    let readers = edits.iter().flat_map(|edit| chain.readers(edit.0));
    let mut clocks: Vec<u32> = readers.copied().collect();
    let is_edited = |at: usize| edits.iter().any(|edit| edit.0 == at);
    if (chain.latches().iter()).any(|it| is_edited(it.watch) || is_edited(it.coordinate)) {
        let tripping = chain.transitions().iter().filter(|step| step.may_trip());
        clocks.extend(tripping.map(|step| step.clock));
    }
    clocks.sort_unstable();
    clocks.dedup();
    clocks
}

/// The jumps of one guide.
#[derive(Debug, Default)]
pub struct Jumps {
    pub all: Vec<Jump>,
    pub changes: Changes,
    /// Per transition: its jump where it trips no latch.
    plain: Vec<u32>,
    tripping: FxHashMap<(u32, Vec<(usize, i32)>), u32>,
}

impl Jumps {
    /// The number of the jump that `step` makes from `state`.
    #[inline(always)]
    pub fn of(&mut self, guide: &Guide, state: &[i32], step: &Transition) -> u32 {
        let trips = step.may_trip() && guide.chain.tripped(state, step).next().is_some();
        match self.plain.get(step.id as usize) {
            Some(&known) if known != UNKNOWN && !trips => known,
            _ => self.look_up(guide, state, step),
        }
    }

    #[inline(never)]
    fn look_up(&mut self, guide: &Guide, state: &[i32], step: &Transition) -> u32 {
        let tripped: Vec<_> = guide.chain.tripped(state, step).collect();
        self.plain.resize(guide.chain.transitions().len(), UNKNOWN);
        let number = match tripped.is_empty() {
            true => &mut self.plain[step.id as usize],
            false => self.tripping.entry((step.id, tripped)).or_insert(UNKNOWN),
        };
        if *number == UNKNOWN {
            let edits = (step.edits().iter()).map(|&(at, change)| (at as usize, change));
            let edits = edits.chain(guide.chain.tripped(state, step)).collect();
            *number = self.all.len() as u32;
            self.all.push(Jump::new(guide, edits, &mut self.changes));
        }
        *number
    }
}
