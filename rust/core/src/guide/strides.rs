//! What each kind of move does to the axes of V, worked out when it is first met.

use hashbrown::HashTable;

use super::Guide;
use super::value::{Probe, Value};

/// The slopes and twists that every stride has room for, so that most need no loop.
const USUAL: usize = 3;

/// Both axes of a sheet change.
#[derive(Debug, Clone, Copy)]
pub struct Twist {
    pub sheet: u32,
    pub headings: [u32; 2],
    first: u32,
    stride: u32,
    /// 0 for one that only fills a place.
    pub sign: f32,
}

#[derive(Debug)]
pub struct Stride {
    /// To the coordinates of the state, latches included.
    pub edits: Vec<(usize, i32)>,
    /// To the axes.
    pub shift: Vec<(usize, i32)>,
    /// To the jobs at the targets.
    pub rise: i32,
    /// An axis changes by more than 1, so that there are no headings and twists.
    pub is_far: bool,
    pub headings: Vec<u32>,
    pub twists: Vec<Twist>,
}

impl Stride {
    pub fn new(guide: &Guide, edits: Vec<(usize, i32)>) -> Self {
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
        let mut headings: Vec<u32> = (0..steps.len()).filter_map(heading).collect();
        let mut twists: Vec<Twist> = (value.sheets.iter().enumerate())
            .filter_map(|(index, sheet)| {
                Some(Twist {
                    sheet: index as u32,
                    headings: [heading(sheet.rows)?, heading(sheet.columns)?],
                    first: sheet.first_twist as u32,
                    stride: sheet.stride as u32 + 1,
                    sign: (steps[sheet.rows] * steps[sheet.columns]) as f32,
                })
            })
            .collect();
        let nowhere = 2 * steps.len() as u32;
        let filler = Twist {
            sheet: 0,
            headings: [nowhere; 2],
            first: 0,
            stride: 0,
            sign: 0.0,
        };
        headings.resize(headings.len().max(USUAL), nowhere);
        twists.resize(twists.len().max(USUAL), filler);
        Self {
            shift: (0..).zip(steps).filter(|moved| moved.1 != 0).collect(),
            rise: guide.course.targets.iter().map(|&node| net(node)).sum(),
            edits,
            is_far,
            headings,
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
    ///
    /// # Safety
    /// The stride and the probe must both be of `value`.
    #[inline(always)]
    pub unsafe fn change(&self, value: &Value, probe: &Probe) -> f64 {
        if self.is_far {
            return value.change(probe, &self.shift);
        }
        // SAFETY: a probe has a slope and a gap for each heading, a sheet a twist for any
        // two of its gaps, and a stride at least `USUAL` of each.
        unsafe {
            let slope = |&heading: &u32| *probe.slopes.get_unchecked(heading as usize);
            let twist = |twist: &Twist| {
                let [row, column] =
                    (twist.headings).map(|at| *probe.gaps.get_unchecked(at as usize));
                let at = twist.first + row * twist.stride + column;
                twist.sign * value.twists.get_unchecked(at as usize)
            };
            let (headings, more_headings) = self.headings.split_at_unchecked(USUAL);
            let (twists, more_twists) = self.twists.split_at_unchecked(USUAL);
            let mut change = headings.iter().map(slope).sum::<f32>();
            change += twists.iter().map(twist).sum::<f32>();
            if more_headings.len() + more_twists.len() > 0 {
                change += more_headings.iter().map(slope).sum::<f32>();
                change += more_twists.iter().map(twist).sum::<f32>();
            }
            f64::from(change)
        }
    }
}

/// The strides of one guide, by the digests of their edits.
#[derive(Debug, Default)]
pub struct Strides {
    pub all: Vec<Stride>,
    numbers: HashTable<(u64, u32)>,
}

impl Strides {
    #[inline(always)]
    pub fn find(&self, digest: u64) -> Option<u32> {
        let found = self.numbers.find(digest, |known| known.0 == digest);
        found.map(|known| known.1)
    }

    #[cold]
    pub fn add(&mut self, digest: u64, stride: Stride) -> u32 {
        let number = self.all.len() as u32;
        (self.numbers).insert_unique(digest, (digest, number), |known| known.0);
        self.all.push(stride);
        number
    }
}
