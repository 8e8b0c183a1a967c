//! `rareq._core.solve`: linear solves on a region of the chain.

use pyo3::prelude::*;
use rareq_core::random::Stream;
use rareq_core::solve;

use crate::base::{Chain, Control, Scheme, compute, read};

type Data<'py> = Bound<'py, PyAny>;

#[pyfunction]
fn passage<'py>(
    chain: &Chain,
    goal: &Data<'py>,
    start: &Data<'py>,
    region: &Data<'py>,
    control: &Control,
) -> PyResult<Data<'py>> {
    let py = goal.py();
    let (goal, start, region) = (read(goal)?, read(start)?, read(region)?);
    compute(py, || {
        solve::passage(&chain.0, &goal, &start, &region, &control.0)
    })
}

#[pyfunction]
fn within<'py>(
    chain: &Chain,
    goal: &Data<'py>,
    start: &Data<'py>,
    horizon: &Data<'py>,
    region: &Data<'py>,
    most_work: f64,
    control: &Control,
) -> PyResult<Data<'py>> {
    let py = goal.py();
    let (goal, start, region) = (read(goal)?, read(start)?, read(region)?);
    let horizon = read(horizon)?;
    compute(py, || {
        solve::within(
            &chain.0, &goal, &start, horizon, &region, most_work, &control.0,
        )
    })
}

#[pyfunction]
fn long_run<'py>(
    chain: &Chain,
    goal: &Data<'py>,
    observables: &Data<'py>,
    common: Vec<i32>,
    saturated: Vec<usize>,
    region: &Data<'py>,
    control: &Control,
) -> PyResult<Data<'py>> {
    let py = goal.py();
    let (goal, observables, region) = (read(goal)?, read(observables)?, read(region)?);
    compute(py, || {
        solve::long_run(
            &chain.0,
            (&goal, &observables),
            &common,
            &saturated,
            &region,
            &control.0,
        )
    })
}

#[pyfunction]
fn legs<'py>(
    chain: &Chain,
    goal: &Data<'py>,
    start: &Data<'py>,
    common: Vec<i32>,
    region: &Data<'py>,
    control: &Control,
) -> PyResult<Data<'py>> {
    let py = goal.py();
    let (goal, start, region) = (read(goal)?, read(start)?, read(region)?);
    compute(py, || {
        solve::legs(&chain.0, &goal, (&start, &common), &region, &control.0)
    })
}

#[pyfunction]
fn drain<'py>(
    chain: &Chain,
    probe: &Data<'py>,
    index: u64,
    control: &Control,
) -> PyResult<Data<'py>> {
    let (py, probe) = (probe.py(), read(probe)?);
    compute(py, || {
        solve::drain(&chain.0, &probe, Stream::new(0, index), &control.0)
    })
}

#[pyfunction]
fn second_moment<'py>(
    scheme: &Scheme,
    region: &Data<'py>,
    control: &Control,
) -> PyResult<Data<'py>> {
    let py = region.py();
    let region = read(region)?;
    compute(py, || solve::second_moment(&*scheme.0, &region, &control.0))
}

#[pyfunction]
fn find_deadlock<'py>(py: Python<'py>, chain: &Chain, wanted: Vec<i32>) -> PyResult<Data<'py>> {
    compute(py, || solve::find_deadlock(&chain.0, &wanted))
}

#[pyfunction]
fn sampled_throughputs<'py>(
    py: Python<'py>,
    chain: &Chain,
    lengths: Vec<i32>,
    saturated: Vec<usize>,
    effort: (usize, usize),
    seed: u64,
    control: &Control,
) -> PyResult<Data<'py>> {
    compute(py, || {
        let stream = Stream::new(seed, 0);
        solve::sampled_throughputs(&chain.0, &lengths, &saturated, effort, stream, &control.0)
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(find_deadlock, module)?)?;
    module.add_function(wrap_pyfunction!(sampled_throughputs, module)?)?;
    module.add_function(wrap_pyfunction!(drain, module)?)?;
    module.add_function(wrap_pyfunction!(legs, module)?)?;
    module.add_function(wrap_pyfunction!(passage, module)?)?;
    module.add_function(wrap_pyfunction!(within, module)?)?;
    module.add_function(wrap_pyfunction!(long_run, module)?)?;
    module.add_function(wrap_pyfunction!(second_moment, module)?)
}
