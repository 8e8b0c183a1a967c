//! The two loops that the kernel is measured against, written for the two-node slowdown
//! network alone and sampling a mixture of affine pieces.
//!
//! Arguments: `textbook` or `table`; the runs; the level, the threshold and ε; 1 if an idle
//! server's move is a self-loop, or 0 if it is dropped; then for below and for above the
//! threshold the three rates, and for each piece its offset, gradient and three tilted rates.
//! Prints the transitions, the seconds, the estimate and its relative error.

use std::time::Instant;

use rareq_core::random::Stream;

/// The moves are an arrival, a service at the first node, and one at the second.
const MOVES: [[i32; 2]; 3] = [[1, 0], [-1, 1], [0, -1]];
/// The table covers first queues up to this many levels.
const REACH: i32 = 8;

struct Piece {
    plane: [f64; 3],
    law: [f64; 3],
}

struct Zone {
    law: [f64; 3],
    pieces: Vec<Piece>,
}

struct Scheme {
    level: i32,
    threshold: i32,
    epsilon: f64,
    has_self_loops: bool,
    zones: Vec<Zone>,
}

fn normalised(rates: [f64; 3]) -> [f64; 3] {
    let scale = 1.0 / (rates[0] + rates[1] + rates[2]);
    rates.map(|rate| rate * scale)
}

impl Scheme {
    /// The original and the sampled probabilities of the moves.
    #[inline]
    fn laws(&self, [first, second]: [i32; 2]) -> [[f64; 3]; 2] {
        let zone = &self.zones[usize::from(second >= self.threshold)];
        let [x, y] = [first, second].map(|length| f64::from(length) / f64::from(self.level));
        let value = |piece: &Piece| piece.plane[0] + piece.plane[1] * x + piece.plane[2] * y;
        let least = zone.pieces.iter().map(value).fold(f64::INFINITY, f64::min);
        let mut mixed = [0.0; 3];
        for piece in &zone.pieces {
            let weight = ((least - value(piece)) / self.epsilon).exp();
            mixed = std::array::from_fn(|at| mixed[at] + weight * piece.law[at]);
        }
        if self.has_self_loops || (first > 0 && second > 0) {
            return [zone.law, normalised(mixed)];
        }
        let open = [true, first > 0, second > 0].map(f64::from);
        [zone.law, mixed].map(|law| normalised(std::array::from_fn(|at| law[at] * open[at])))
    }

    /// Walks busy cycles; `step` draws a move, and gives it with its log likelihood ratio.
    fn simulate(&self, runs: u64, step: impl Fn([i32; 2], f64) -> (usize, f64)) {
        let (mut stream, started) = (Stream::new(1, 0), Instant::now());
        let (mut transitions, mut sum, mut squares) = (0u64, 0.0, 0.0);
        for _ in 0..runs {
            let (mut state, mut log_weight) = ([1, 0], 0.0);
            while state != [0, 0] && state[1] < self.level {
                let (chosen, log_ratio) = step(state, stream.uniform());
                let next = [0, 1].map(|at| state[at] + MOVES[chosen][at]);
                if next[0] >= 0 && next[1] >= 0 {
                    state = next;
                }
                log_weight += log_ratio;
                transitions += 1;
            }
            let value = f64::from(state[1] >= self.level) * f64::exp(log_weight);
            (sum, squares) = (sum + value, squares + value * value);
        }
        let error = f64::sqrt(squares / (sum * sum) - 1.0 / runs as f64);
        let seconds = started.elapsed().as_secs_f64();
        println!("{transitions} {seconds} {:e} {error}", sum / runs as f64);
    }
}

#[inline]
fn choose(cuts: [f64; 2], uniform: f64) -> usize {
    if uniform < cuts[0] {
        0
    } else if uniform < cuts[1] {
        1
    } else {
        2
    }
}

fn main() {
    let mut arguments = std::env::args().skip(1);
    let is_tabled = arguments.next().expect("a loop's name") == "table";
    let numbers: Vec<f64> = arguments
        .map(|word| word.parse().expect("a number"))
        .collect();
    let ([runs, level, threshold, epsilon, self_loops], zones) =
        numbers.split_first_chunk().expect("five settings");
    let zone = |numbers: &[f64]| {
        let (triples, _) = numbers.as_chunks::<3>();
        let piece = |pair: &[[f64; 3]]| Piece {
            plane: pair[0],
            law: normalised(pair[1]),
        };
        Zone {
            law: normalised(triples[0]),
            pieces: triples[1..].chunks_exact(2).map(piece).collect(),
        }
    };
    let scheme = Scheme {
        level: *level as i32,
        threshold: *threshold as i32,
        epsilon: *epsilon,
        has_self_loops: *self_loops == 1.0,
        zones: zones.chunks_exact(zones.len() / 2).map(zone).collect(),
    };
    let recomputed = |state, uniform| {
        let [p, q] = scheme.laws(state);
        let chosen = choose([q[0], q[0] + q[1]], uniform);
        (chosen, (p[chosen] / q[chosen]).ln())
    };
    if !is_tabled {
        return scheme.simulate(*runs as u64, recomputed);
    }
    let cell = |at: i32| {
        let [p, q] = scheme.laws([at / scheme.level, at % scheme.level]);
        (
            [q[0], q[0] + q[1]],
            [0, 1, 2].map(|at| (p[at] / q[at]).ln()),
        )
    };
    let table: Vec<_> = (0..REACH * scheme.level.pow(2)).map(cell).collect();
    scheme.simulate(*runs as u64, |state, uniform| {
        let Some((cuts, log_ratios)) = table.get((state[0] * scheme.level + state[1]) as usize)
        else {
            return recomputed(state, uniform);
        };
        let chosen = choose(*cuts, uniform);
        (chosen, log_ratios[chosen])
    });
}
