//! `rareq._core.steady`: plain trajectories that send out guided walks.

use numpy::PyArray1;
use pyo3::prelude::*;
use rareq_core::random::Stream;
use rareq_core::steady;

use crate::base::{Chain, Control, raise, read, sampler};
use crate::guide::Guide;

/// A guide, its log quota and its reward.
type Launch<'py> = (PyRef<'py, Guide>, f64, Bound<'py, PyAny>);

fn launcher((guide, log_quota, reward): Launch<'_>) -> PyResult<steady::Launcher> {
    Ok(steady::Launcher {
        guide: guide.0.clone(),
        log_quota,
        reward: read(&reward)?,
    })
}

#[pyfunction]
fn trajectory<'py>(
    py: Python<'py>,
    chain: &Chain,
    lengths: Vec<i32>,
    rows: usize,
    stride: u64,
    stream: (u64, u64),
    control: &Control,
) -> PyResult<Bound<'py, PyArray1<i32>>> {
    let (chain, stream) = (chain.0.clone(), Stream::new(stream.0, stream.1));
    let states =
        py.detach(|| steady::trajectory(chain, &lengths, rows, stride, stream, &control.0));
    Ok(PyArray1::from_vec(py, states.map_err(raise)?))
}

sampler!(Cycles, steady::Cycles, "rareq._core.steady");
sampler!(Passage, steady::Passage, "rareq._core.steady");

#[pyfunction]
fn cycles(chain: &Chain, plan: &Bound<'_, PyAny>, launches: Vec<Launch<'_>>) -> PyResult<Cycles> {
    let launchers = launches
        .into_iter()
        .map(launcher)
        .collect::<PyResult<_>>()?;
    let cycles = steady::Cycles::new(chain.0.clone(), read(plan)?, launchers);
    Ok(Cycles(cycles.map_err(raise)?))
}

#[pyfunction]
fn passage(
    chain: &Chain,
    plan: &Bound<'_, PyAny>,
    launch: Option<Launch<'_>>,
) -> PyResult<Passage> {
    let launcher = launch.map(launcher).transpose()?;
    let passage = steady::Passage::new(chain.0.clone(), read(plan)?, launcher);
    Ok(Passage(passage.map_err(raise)?))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(trajectory, module)?)?;
    module.add_function(wrap_pyfunction!(cycles, module)?)?;
    module.add_function(wrap_pyfunction!(passage, module)?)?;
    module.add_class::<Cycles>()?;
    module.add_class::<Passage>()
}
