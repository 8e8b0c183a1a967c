use super::*;
use crate::chain::tests::{Node, network};

const LEVEL: i32 = 12;

/// Two M/M/1 queues in a row, at loads of 1/4 and 1/2; the cells know only the second.
fn tandem(question: Question, rounds: Vec<usize>) -> Strata {
    let first = Node::markovian(0.5, 2.0).routing(1, 1.0);
    let chain = Arc::new(network(vec![first, Node::markovian(0.0, 1.0)]));
    let plan = StrataPlan {
        axes: vec![Axis {
            form: vec![(1, 1)],
            edges: (1..=3 * LEVEL).collect(),
        }],
        lengths: vec![0, 0],
        question,
        effort: Effort {
            rounds,
            particles: 300,
            transient_steps: 2e4,
            most_cells: 100,
            most_work: 1e9,
        },
    };
    Strata::new(chain, plan).unwrap()
}

#[test]
fn an_unresolved_feeder_leaves_the_product_form_tail() {
    let question = Question::LongRun {
        rewards: vec![Measure::time_above(&[1], LEVEL)],
        base: Measure::time_above(&[], 0),
    };
    let strata = tandem(question, vec![8, 64, 200, 300]);
    let tally = (strata.chunk(Stream::new(1, 0), 24, &Control::default())).unwrap();
    let miss = tally.log_mean() - f64::from(LEVEL) * 0.5_f64.ln();
    assert!(tally.relative_error() < 0.05);
    assert!(miss.abs() < 4.5 * tally.relative_error());
}

#[test]
fn a_level_that_is_out_of_reach_is_an_error_and_no_value() {
    let passage = Passage {
        targets: vec![],
        level: 1,
        watched: vec![0, 1],
        start: Start::Given,
        answer: Answer::Chance,
    };
    let strata = tandem(Question::Passage(passage), Vec::new());
    let outcome = strata.run(Stream::new(1, 0), false, &Control::default());
    assert!(matches!(outcome, Err(Error::Numerical(_))));
}
