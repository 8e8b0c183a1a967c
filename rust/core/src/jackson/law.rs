//! The product-form stationary law: independent M/M/c queue lengths.
//!
//! Everything is kept in logarithms, since a level may lie a million jobs out.

use serde::Deserialize;

use crate::control::Control;
use crate::error::{Result, require};
use crate::random::Stream;

/// No drawn length passes this, so that lengths stay far inside an `i32`.
const LONGEST: f64 = (1 << 28) as f64;

/// A node in steady state.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Station {
    /// Throughput over one server's rate: the mean number of busy servers.
    pub offered: f64,
    pub servers: i32,
}

fn log_add(a: f64, b: f64) -> f64 {
    let (low, high) = if a < b { (a, b) } else { (b, a) };
    if low == f64::NEG_INFINITY {
        return high;
    }
    high + (low - high).exp().ln_1p()
}

/// The law of one node's length: Poisson-shaped up to `servers` − 1, geometric from there.
#[derive(Debug, Clone)]
pub struct Marginal {
    /// ln P(length = k) for k below the number of servers.
    head: Vec<f64>,
    /// P(length ≤ k) for the lengths before the geometric part.
    cumulative: Vec<f64>,
    log_load: f64,
}

impl Marginal {
    pub fn new(station: Station) -> Result<Self> {
        let load = station.offered / f64::from(station.servers);
        require(
            station.servers > 0 && load > 0.0 && load < 1.0,
            "a stationary law needs a load between 0 and 1",
        )?;
        let mut head = vec![0.0];
        for busy in 1..station.servers {
            head.push(head[head.len() - 1] + (station.offered / f64::from(busy)).ln());
        }
        let knee = head.len() - 1;
        let geometric = head[knee] - (-load).ln_1p();
        let total = head[..knee].iter().copied().fold(geometric, log_add);
        head.iter_mut().for_each(|weight| *weight -= total);
        let cumulative = (head[..knee].iter())
            .scan(0.0, |sum, weight| {
                *sum += weight.exp();
                Some(*sum)
            })
            .collect();
        Ok(Self {
            head,
            cumulative,
            log_load: load.ln(),
        })
    }

    /// The length at which the geometric part begins.
    fn knee(&self) -> usize {
        self.cumulative.len()
    }

    pub fn log_probability(&self, length: usize) -> f64 {
        let knee = self.knee();
        self.head[length.min(knee)] + length.saturating_sub(knee) as f64 * self.log_load
    }

    #[inline]
    pub fn draw(&self, stream: &mut Stream) -> i32 {
        if let Some(&before_knee) = self.cumulative.last() {
            let share = stream.uniform();
            if share < before_knee {
                return self.cumulative.partition_point(|&sum| sum <= share) as i32;
            }
        }
        self.knee() as i32 + (stream.exponential() / -self.log_load).min(LONGEST) as i32
    }
}

/// One node added to those before it.
#[derive(Debug)]
struct Layer {
    marginal: Marginal,
    /// ln Σ_j load^j · P(the earlier nodes hold k − j), for each k.
    geometric: Vec<f64>,
    /// ln P(this node and the earlier ones hold k).
    sum: Vec<f64>,
}

/// The law of the sum of some nodes' lengths up to a bound, by Buzen's convolution.
#[derive(Debug)]
pub struct SumLaw(Vec<Layer>);

impl SumLaw {
    pub fn new(stations: &[Station], most: usize, control: &Control) -> Result<Self> {
        require(!stations.is_empty(), "a sum needs a node")?;
        let mut layers: Vec<Layer> = Vec::new();
        for &station in stations {
            let marginal = Marginal::new(station)?;
            let (mut geometric, mut sum) = (Vec::new(), Vec::new());
            let (knee, mut running) = (marginal.knee(), f64::NEG_INFINITY);
            for total in 0..=most {
                let Some(earlier) = layers.last().map(|layer| &layer.sum) else {
                    sum.push(marginal.log_probability(total));
                    continue;
                };
                if total % 1024 == 0 {
                    control.check()?;
                }
                running = log_add(earlier[total], running + marginal.log_load);
                geometric.push(running);
                let beyond = (total.checked_sub(knee)).map_or(f64::NEG_INFINITY, |rest| {
                    marginal.head[knee] + geometric[rest]
                });
                let within =
                    (0..knee.min(total + 1)).map(|k| marginal.head[k] + earlier[total - k]);
                sum.push(within.fold(beyond, log_add));
            }
            layers.push(Layer {
                marginal,
                geometric,
                sum,
            });
        }
        Ok(Self(layers))
    }

    /// ln P(sum = k), for k up to the bound.
    pub fn log_probabilities(&self) -> &[f64] {
        &self.0[self.0.len() - 1].sum
    }

    /// Draws the lengths given that they add up to `total`; `place` takes (node, length).
    #[inline]
    pub fn draw(&self, mut total: usize, stream: &mut Stream, mut place: impl FnMut(usize, i32)) {
        for at in (1..self.0.len()).rev() {
            let length = self.0[at].draw(&self.0[at - 1].sum, total, stream);
            place(at, length as i32);
            total -= length;
        }
        place(0, total as i32);
    }
}

impl Layer {
    fn draw(&self, earlier: &[f64], total: usize, stream: &mut Stream) -> usize {
        let knee = self.marginal.knee();
        if knee > 0 {
            let mut left = stream.uniform();
            for length in 0..knee.min(total + 1) {
                left -=
                    (self.marginal.head[length] + earlier[total - length] - self.sum[total]).exp();
                if left < 0.0 || length == total {
                    return length;
                }
            }
        }
        // P(j or more past the knee) is load^j · geometric[room − j] / geometric[room].
        let room = total - knee;
        let bar = self.geometric[room] - stream.exponential();
        let (mut low, mut high) = (0, room);
        while low < high {
            let middle = (low + high).div_ceil(2);
            let reached = middle as f64 * self.marginal.log_load + self.geometric[room - middle];
            (low, high) = if reached >= bar {
                (middle, high)
            } else {
                (low, middle - 1)
            };
        }
        knee + low
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_given_the_sum_follow_the_product_of_the_marginals() {
        let stations =
            [(0.5, 1), (2.0, 3), (0.7, 1)].map(|(offered, servers)| Station { offered, servers });
        let (total, draws) = (6, 200_000);
        let law = SumLaw::new(&stations, total, &Control::default()).unwrap();
        let mut counts = [[0.0; 7]; 7];
        let mut stream = Stream::new(1, 0);
        for _ in 0..draws {
            let mut state = [0; 3];
            law.draw(total, &mut stream, |at, length| state[at] = length as usize);
            counts[state[0]][state[1]] += 1.0;
        }
        let marginals = stations.map(|station| Marginal::new(station).unwrap());
        for (a, row) in counts.iter().enumerate() {
            for (b, count) in row.iter().enumerate().take(total - a + 1) {
                let joint: f64 = (marginals.iter().zip([a, b, total - a - b]))
                    .map(|(marginal, length)| marginal.log_probability(length))
                    .sum();
                let expected = f64::from(draws) * (joint - law.log_probabilities()[total]).exp();
                assert!((count - expected).abs() < 4.5 * expected.sqrt());
            }
        }
    }
}
