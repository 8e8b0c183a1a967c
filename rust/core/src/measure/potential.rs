//! A function of the queue lengths, made of affine facets that each carry a tilt.
//!
//! A [`Potential`] has zones, which are boxes of states. In a zone it has pieces, which
//! importance sampling blends and splitting takes the least of. A piece is the least of
//! its fans, and a [`Fan`] is a row of facets with walls between them. So an affine
//! subsolution is one zone of single facets, and a convex decay rate is a fan of tangents.

use serde::Deserialize;

use crate::error::{Result, require};

/// The states with `low[i] <= length[i] <= high[i]` at every node.
#[derive(Debug, Clone, Deserialize)]
pub struct Region {
    pub low: Vec<i32>,
    pub high: Vec<i32>,
}

impl Region {
    pub fn contains(&self, lengths: &[i32]) -> bool {
        (lengths.iter().zip(&self.low).zip(&self.high))
            .all(|((length, low), high)| (low..=high).contains(&length))
    }

    pub(super) fn fits(&self, nodes: usize) -> bool {
        self.low.len() == nodes && self.high.len() == nodes
    }
}

/// Facets in a row. An affine function is stored as its offset, then its slope per job
/// at each node; the arrays hold one row after another.
#[derive(Debug, Clone, Deserialize)]
pub struct Fan {
    /// The affine value of each facet.
    pub values: Vec<f64>,
    /// For each facet, the logarithms of the factors on a move's rate: one per node for
    /// entering it, then one per node for leaving it.
    pub tilts: Vec<f64>,
    /// Wall i is positive where a facet later than i applies.
    pub walls: Vec<f64>,
}

/// The facet that applies in one state.
#[derive(Debug, Clone, Copy)]
pub struct Facet<'a> {
    pub value: f64,
    pub tilt: &'a [f64],
}

/// The value of the affine function `row` at `lengths`.
#[inline]
pub fn affine(row: &[f64], lengths: &[i32]) -> f64 {
    (row[1..].iter().zip(lengths)).fold(row[0], |sum, (slope, &length)| {
        sum + slope * f64::from(length)
    })
}

impl Fan {
    fn facet(&self, lengths: &[i32]) -> Facet<'_> {
        let (row, width) = (lengths.len() + 1, 2 * lengths.len());
        let (mut first, mut last) = (0, self.walls.len() / row);
        while first < last {
            let middle = (first + last) / 2;
            if affine(&self.walls[middle * row..][..row], lengths) > 0.0 {
                first = middle + 1;
            } else {
                last = middle;
            }
        }
        Facet {
            value: affine(&self.values[first * row..][..row], lengths),
            tilt: &self.tilts[first * width..][..width],
        }
    }

    fn fits(&self, nodes: usize) -> bool {
        let facets = self.values.len() / (nodes + 1);
        let mut numbers = self.values.iter().chain(&self.tilts).chain(&self.walls);
        self.values.len() == self.walls.len() + nodes + 1
            && self.values.len() == facets * (nodes + 1)
            && self.tilts.len() == facets * 2 * nodes
            && numbers.all(|number| number.is_finite())
    }
}

#[derive(Debug, Clone, Deserialize)]
pub struct Zone {
    pub region: Region,
    pub pieces: Vec<Vec<Fan>>,
}

/// The first zone that contains a state applies, and the last one where none does.
#[derive(Debug, Clone, Deserialize)]
pub struct Potential {
    pub zones: Vec<Zone>,
}

impl Potential {
    pub fn validate(&self, nodes: usize) -> Result<()> {
        let piece_fits =
            |fans: &Vec<Fan>| !fans.is_empty() && fans.iter().all(|fan| fan.fits(nodes));
        let zone_fits = |zone: &Zone| {
            zone.region.fits(nodes) && !zone.pieces.is_empty() && zone.pieces.iter().all(piece_fits)
        };
        require(
            !self.zones.is_empty() && self.zones.iter().all(zone_fits),
            "a potential needs zones, pieces and finite facets that fit the network",
        )
    }

    pub fn nodes(&self) -> usize {
        self.zones.first().map_or(0, |zone| zone.region.low.len())
    }

    /// The facet of each piece at `lengths`.
    pub fn facets<'a>(&'a self, lengths: &'a [i32]) -> impl Iterator<Item = Facet<'a>> {
        let mut zones = self.zones.iter();
        let last = zones.next_back();
        let zone = zones.find(|zone| zone.region.contains(lengths)).or(last);
        let least = |fans: &'a Vec<Fan>| {
            (fans.iter().map(|fan| fan.facet(lengths))).min_by(|a, b| a.value.total_cmp(&b.value))
        };
        zone.into_iter()
            .flat_map(|zone| &zone.pieces)
            .filter_map(least)
    }

    /// The least of the pieces.
    pub fn value(&self, lengths: &[i32]) -> f64 {
        self.facets(lengths)
            .fold(f64::INFINITY, |least, facet| least.min(facet.value))
    }

    /// The affine functions of which this is the minimum, if it is no more than that.
    pub fn planes(&self) -> Option<Vec<&[f64]>> {
        let [zone] = &self.zones[..] else { return None };
        (zone.pieces.iter().flatten())
            .map(|fan| fan.walls.is_empty().then_some(&fan.values[..]))
            .collect()
    }
}

#[cfg(test)]
impl Potential {
    /// The minimum of affine functions, each tilting by minus its slopes.
    pub(crate) fn of_planes(planes: &[&[f64]]) -> Self {
        let nodes = planes[0].len() - 1;
        let piece = |plane: &&[f64]| {
            let entering = plane[1..].iter().map(|slope| -slope);
            vec![Fan {
                values: plane.to_vec(),
                tilts: entering.chain(plane[1..].iter().copied()).collect(),
                walls: Vec::new(),
            }]
        };
        let region = Region {
            low: vec![0; nodes],
            high: vec![i32::MAX; nodes],
        };
        let pieces = planes.iter().map(piece).collect();
        Self {
            zones: vec![Zone { region, pieces }],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fan_of_tangents_is_their_maximum() {
        // The tangents of x² at 0, 2, 4 and 6.
        let mut potential = Potential::of_planes(&[&[0.0, 0.0]]);
        potential.zones[0].pieces[0][0] = Fan {
            values: vec![0.0, 0.0, -4.0, 4.0, -16.0, 8.0, -36.0, 12.0],
            tilts: vec![0.0; 8],
            walls: vec![-4.0, 4.0, -12.0, 4.0, -20.0, 4.0],
        };
        potential.validate(1).unwrap();
        let values: Vec<f64> = (0..8).map(|x| potential.value(&[x])).collect();
        assert_eq!(values, [0.0, 0.0, 4.0, 8.0, 16.0, 24.0, 36.0, 48.0]);
        assert!(potential.planes().is_none() && potential.validate(2).is_err());
    }
}
