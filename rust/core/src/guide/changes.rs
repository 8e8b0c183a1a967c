//! The change of V under every short jump at once.
//!
//! A jump is *short* if it changes each axis by at most 1. Within one table it then leads to one
//! of eight neighbours, and each table knows its changes towards all eight. A jump's change is the
//! sum of its picks from the tables, and jumps are taken eight at a time.
//!
//! The sums are in fixed point. After a step they are corrected only for the tables that it has
//! touched, and still depend on nothing but the state. They only shape the sampling law: weights
//! use V itself.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::value::{Eight, LANES, Probe, Value, neighbour};

/// Sums wrap round, so only a whole change must be within ±2048.
const UNITS: f32 = (1 << 20) as f32;
/// The pick of a jump that does not move within a table.
const NONE: i32 = -1;

type Fixed = [i32; LANES];

/// One table's neighbours that the jumps of a block lead to.
#[derive(Debug, Clone, Copy)]
struct Picks {
    neighbours: [i32; LANES],
    block: usize,
}

#[derive(Debug, Clone, Default)]
struct Sheet {
    /// Its changes towards the neighbours, as the sums have them.
    around: Fixed,
    picks: Vec<Picks>,
}

/// The distinct shifts of the axes that have been met, each with a lane of a block.
#[derive(Debug, Default)]
pub struct Changes {
    lanes: FxHashMap<Vec<(usize, i32)>, u32>,
    sheets: Vec<Sheet>,
    sums: Vec<Fixed>,
    changes: Vec<Eight>,
    lifts: Vec<Eight>,
}

impl Changes {
    /// The lane of a short shift.
    pub fn lane_of(&mut self, value: &Value, shift: &[(usize, i32)]) -> u32 {
        let count = self.lanes.len();
        let known = *self.lanes.entry(shift.to_vec()).or_insert(count as u32);
        if known as usize != count {
            return known;
        }
        let (block, lane) = (count / LANES, count % LANES);
        self.sheets.resize(value.sheets.len(), Sheet::default());
        self.sums.resize(block + 1, [0; LANES]);
        self.changes.resize(block + 1, [0.0; LANES]);
        self.lifts.resize(block + 1, [1.0; LANES]);
        let step = |axis| shift.iter().find(|it| it.0 == axis).map_or(0, |it| it.1);
        for (sheet, table) in self.sheets.iter_mut().zip(&value.sheets) {
            if let Some(neighbour) = neighbour(step(table.rows), step(table.columns)) {
                let known = sheet.picks.pop_if(|picks| picks.block == block);
                let mut neighbours = known.map_or([NONE; LANES], |picks| picks.neighbours);
                neighbours[lane] = neighbour as i32;
                sheet.picks.push(Picks { neighbours, block });
                let sum = &mut self.sums[block][lane];
                *sum = sum.wrapping_add(sheet.around[neighbour]);
            }
        }
        known
    }

    /// Brings every lane up to date, where only these `sheets` can have changed.
    #[inline]
    pub fn renew(&mut self, value: &Value, probe: &Probe, sheets: &[u32]) {
        self.sheets.resize_with(value.sheets.len(), Sheet::default);
        #[cfg(target_arch = "x86_64")]
        if crate::random::has_avx2() {
            // SAFETY: the processor has AVX2.
            return unsafe { self.renew_widely(value, probe, sheets) };
        }
        self.renew_by(value, probe, sheets, rounded, picked);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn renew_widely(&mut self, value: &Value, probe: &Probe, sheets: &[u32]) {
        use std::arch::x86_64::*;
        use std::mem::transmute;
        // SAFETY, for both: vectors and arrays alike are eight plain numbers of 32 bits.
        let rounded = |values: Eight| unsafe {
            transmute::<__m256i, Fixed>(_mm256_cvtps_epi32(transmute::<Eight, __m256>(values)))
        };
        let picked = |values: Fixed, places: Fixed| unsafe {
            let [values, places] = transmute::<[Fixed; 2], [__m256i; 2]>([values, places]);
            let all = _mm256_permutevar8x32_epi32(values, places);
            transmute::<__m256i, Fixed>(_mm256_andnot_si256(_mm256_srai_epi32::<31>(places), all))
        };
        self.renew_by(value, probe, sheets, rounded, picked);
    }

    #[inline(always)]
    fn renew_by(
        &mut self,
        value: &Value,
        probe: &Probe,
        sheets: &[u32],
        rounded: impl Fn(Eight) -> Fixed,
        picked: impl Fn(Fixed, Fixed) -> Fixed,
    ) {
        for &index in sheets {
            let sheet = &mut self.sheets[index as usize];
            let around = value.around(probe, index as usize);
            let around = rounded(from_fn(|at| around[at] * UNITS));
            let growth = from_fn(|at| around[at].wrapping_sub(sheet.around[at]));
            sheet.around = around;
            for picks in &sheet.picks {
                let (sums, terms) = (self.sums[picks.block], picked(growth, picks.neighbours));
                self.sums[picks.block] = from_fn(|at| sums[at].wrapping_add(terms[at]));
            }
        }
        let results = self.changes.iter_mut().zip(&mut self.lifts);
        for (&sums, (changes, lifts)) in self.sums.iter().zip(results) {
            let own: Eight = from_fn(|at| sums[at] as f32 * (1.0 / UNITS));
            (*changes, *lifts) = (own, from_fn(|at| rough_exp(own[at])));
        }
    }

    /// A lane's change, and about its exponential if the change is within ±80.
    #[inline(always)]
    pub fn get(&self, lane: u32) -> (f32, f32) {
        let lane = lane as usize;
        (
            self.changes.as_flattened()[lane],
            self.lifts.as_flattened()[lane],
        )
    }
}

/// As the vector instruction has it, out of range too.
fn rounded(values: Eight) -> Fixed {
    values.map(|value| match value.abs() < -(i32::MIN as f32) {
        true => value.round_ties_even() as i32,
        false => i32::MIN,
    })
}

fn picked(values: Fixed, places: Fixed) -> Fixed {
    places.map(|at| values.get(at as usize).copied().unwrap_or(0))
}

/// exp(x) to within 1e-4, for |x| < 80. Weights use this very value, so it adds no bias.
#[inline(always)]
fn rough_exp(x: f32) -> f32 {
    const ROUNDER: f32 = (3u32 << 22) as f32;
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let r = x - (rounded - ROUNDER) * std::f32::consts::LN_2;
    let series = (1.0 + r) + r * r * ((0.5 + r * (1.0 / 6.0)) + r * r * (1.0 / 24.0));
    f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guide::tests::random_guide;

    #[test]
    fn the_rough_exponential_is_within_its_bound() {
        for step in -8_000..8_000_i16 {
            let x = f32::from(step) * 0.00999;
            assert!((rough_exp(x) / x.exp() - 1.0).abs() < 1e-4);
        }
        assert_eq!(rough_exp(0.0), 1.0);
    }

    #[test]
    fn every_instruction_set_gives_the_same_bits() {
        let (guide, mut probe) = (random_guide(100), Probe::default());
        let [mut chosen, mut portable] = [(); 2].map(|()| Changes::default());
        let (value, sheets) = (&guide.value, &guide.value.every_sheet);
        for code in 0..81 {
            let steps = (0..4).map(|axis| (axis as usize, code / 3_i32.pow(axis) % 3 - 1));
            let shift: Vec<_> = steps.collect();
            let lane = chosen.lane_of(value, &shift);
            assert_eq!(lane, portable.lane_of(value, &shift));
            value.probe(&vec![code % 7; guide.width()], &mut probe);
            chosen.renew(value, &probe, sheets);
            portable.renew_by(value, &probe, sheets, rounded, picked);
            assert_eq!(chosen.lifts, portable.lifts);
        }
    }
}
