//! Jump vectors: what each transition does to the axes of V, worked out when it is first met.

use rustc_hash::FxHashMap;

use super::Guide;
use super::value::{Probe, Value};
use crate::chain::Transition;

const UNKNOWN: u32 = u32::MAX;

/// Both axes of a sheet change.
#[derive(Debug, Clone, Copy)]
pub struct Twist {
    pub sheet: u32,
    pub headings: [u32; 2],
    first: u32,
    stride: u32,
    sign: f32,
}

#[derive(Debug)]
pub struct Jump {
    pub transition: u32,
    /// To the coordinates of the state, latches included.
    edits: Vec<(usize, i32)>,
    /// To the axes; empty for a plain step, which V does not see.
    pub shift: Vec<(usize, i32)>,
    /// The sheets whose values it changes, and the axes whose slopes it does.
    pub sheets: Vec<u32>,
    pub partners: Vec<u32>,
    /// To the jobs at the targets.
    pub rise: i32,
    /// An axis changes by more than 1, so that there are no headings and twists.
    pub is_far: bool,
    pub headings: Vec<u32>,
    pub twists: Vec<Twist>,
}

impl Jump {
    fn new(guide: &Guide, transition: u32, edits: Vec<(usize, i32)>) -> Self {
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
        let (mut sheets, mut partners, mut twists) = (Vec::new(), Vec::new(), Vec::new());
        for (index, sheet) in (0..).zip(&value.sheets) {
            if steps[sheet.rows] != 0 || steps[sheet.columns] != 0 {
                sheets.push(index);
                partners.extend([sheet.rows as u32, sheet.columns as u32]);
            }
            if let (Some(row), Some(column)) = (heading(sheet.rows), heading(sheet.columns)) {
                twists.push(Twist {
                    sheet: index,
                    headings: [row, column],
                    first: sheet.first_twist as u32,
                    stride: sheet.stride as u32 + 1,
                    sign: (steps[sheet.rows] * steps[sheet.columns]) as f32,
                });
            }
        }
        partners.sort_unstable();
        partners.dedup();
        Self {
            transition,
            headings: (0..steps.len()).filter_map(heading).collect(),
            shift: (0..).zip(steps).filter(|moved| moved.1 != 0).collect(),
            rise: guide.problem.targets.iter().map(|&node| net(node)).sum(),
            edits,
            sheets,
            partners,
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

    /// The change of V, to single precision.
    #[inline(always)]
    pub fn change(&self, value: &Value, probe: &mut Probe) -> f64 {
        if self.is_far {
            return value.change(probe, self);
        }
        let mut change = 0.0;
        for &heading in &self.headings {
            change += value.slope_at(probe, heading as usize);
        }
        for twist in &self.twists {
            let [row, column] = twist.headings.map(|at| probe.gaps[at as usize]);
            change += twist.sign * value.twist(twist.first + row * twist.stride + column);
        }
        f64::from(change)
    }
}

/// The jumps of one guide.
#[derive(Debug, Default)]
pub struct Jumps {
    pub all: Vec<Jump>,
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
            self.all.push(Jump::new(guide, step.id, edits));
        }
        *number
    }
}
