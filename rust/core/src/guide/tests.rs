use super::value::Axis;
use super::*;
use crate::chain::tests::{COPIES, LATCH, SOURCE, intricate};
use crate::chain::{Goal, Until};
use crate::control::Control;
use crate::random::Stream;
use crate::scheme::Plain;
use crate::walk::Walker;

const AXES: usize = 5;
const KNOTS: [i32; 4] = [0, 1, 3, 6];

pub fn random_cells() -> Vec<f64> {
    let mut stream = Stream::new(2, 0);
    let count = AXES * (AXES - 1) / 2 * KNOTS.len().pow(2);
    (0..count).map(|_| 0.3 * stream.uniform()).collect()
}

fn guide_with(level: i32, recurrence: Region) -> Guide {
    let chain = intricate();
    let forms: [_; AXES] = [
        vec![(1, 1)],
        vec![(0, 1)],
        vec![(0, 1), (1, 1)],
        vec![(SOURCE, 2), (COPIES, 1)],
        vec![(LATCH, 1)],
    ];
    let knots = KNOTS.to_vec();
    let axes = forms
        .map(|form| Axis {
            form,
            knots: knots.clone(),
        })
        .into();
    let pairs = (0..AXES)
        .flat_map(|b| (0..b).map(move |a| (a, b)))
        .collect();
    let problem = FirstPassage {
        targets: vec![1],
        level,
        recurrence,
        lingers: true,
        discount: 0.0,
    };
    Guide::new(
        Arc::new(chain),
        problem,
        Layout { axes, pairs },
        random_cells(),
    )
    .unwrap()
}

fn at_most(most_together: i32) -> Region {
    Region {
        most: Vec::new(),
        groups: vec![(vec![1], most_together)],
        barred: Vec::new(),
    }
}

/// A V that is good for nothing, on a chain with every feature and with no recurrence set.
pub fn random_guide(level: i32) -> Guide {
    guide_with(level, at_most(-1))
}

#[test]
fn any_guide_is_unbiased() {
    let (guide, control) = (Arc::new(guide_with(5, at_most(0))), Control::default());
    let goal = Goal {
        targets: vec![1],
        level: 5,
        until: Until::NodesEmpty,
    };
    let plain = Plain::new(guide.chain.clone(), goal, vec![1, 1]).unwrap();
    let plain = Walker::new(Arc::new(plain), 1 << 20).chunk(Stream::new(1, 0), 400_000, &control);
    let roots = Roots::new(guide, vec![1, 1], 1 << 20).unwrap();
    let (plain, guided) = (
        plain.unwrap(),
        roots.chunk(Stream::new(1, 1), 100_000, &control).unwrap(),
    );
    let error = plain.relative_error().hypot(guided.relative_error());
    assert!(error < 0.01);
    assert!((plain.log_mean() - guided.log_mean()).abs() < 4.5 * error);
}

#[test]
fn what_a_walk_remembers_changes_no_digit() {
    let roots = Roots::new(Arc::new(guide_with(5, at_most(0))), vec![1, 1], 1 << 20).unwrap();
    let chunk = || roots.chunk(Stream::new(1, 1), 500, &Control::default());
    let (cold, warm) = (chunk(), chunk());
    assert_eq!(cold, warm);
}
