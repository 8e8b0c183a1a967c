//! `rareq._core.nominal`: plain trajectories, which may send out guided walks.

use numpy::PyArray1;
use pyo3::prelude::*;
use rareq_core::nominal;
use rareq_core::random::Stream;
use rareq_core::starts::StartLaw;

use crate::base::{Chain, Control, raise, read, sampler};
use crate::guide::Guide;

/// A guide, its log quota, its least chance and its reward.
type Launch<'py> = (PyRef<'py, Guide>, f64, f64, Bound<'py, PyAny>);

fn launch((guide, log_quota, least_chance, reward): Launch<'_>) -> PyResult<nominal::Launch> {
    Ok(nominal::Launch {
        guide: guide.0.clone(),
        log_quota,
        least_chance,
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
) -> PyResult<(Bound<'py, PyArray1<i32>>, f64)> {
    let (chain, stream) = (chain.0.clone(), Stream::new(stream.0, stream.1));
    let path = py.detach(|| nominal::trajectory(chain, &lengths, rows, stride, stream, &control.0));
    let (states, step_time) = path.map_err(raise)?;
    Ok((PyArray1::from_vec(py, states), step_time))
}

/// One state from each of about `most` parts of the law of a start, after that part's probability.
#[pyfunction]
fn starts(
    chain: &Chain,
    lengths: Vec<i32>,
    most: usize,
    stream: (u64, u64),
) -> PyResult<Vec<(f64, Vec<i32>)>> {
    let law = StartLaw::new(chain.0.clone(), &lengths, most).map_err(raise)?;
    let (mut starts, mut stream) = (Vec::new(), Stream::new(stream.0, stream.1));
    law.each(&mut stream, |share, state| {
        starts.push((share, state.to_vec()))
    });
    Ok(starts)
}

sampler!(Cycles, nominal::Cycles, "rareq._core.nominal");
sampler!(Passage, nominal::Passage, "rareq._core.nominal");

#[pyfunction]
fn cycles(chain: &Chain, plan: &Bound<'_, PyAny>, launches: Vec<Launch<'_>>) -> PyResult<Cycles> {
    let launches = launches.into_iter().map(launch).collect::<PyResult<_>>()?;
    let cycles = nominal::Cycles::new(chain.0.clone(), read(plan)?, launches);
    Ok(Cycles(cycles.map_err(raise)?))
}

#[pyfunction]
fn passage(
    chain: &Chain,
    plan: &Bound<'_, PyAny>,
    guided: Option<Launch<'_>>,
) -> PyResult<Passage> {
    let guided = guided.map(launch).transpose()?;
    let passage = nominal::Passage::new(chain.0.clone(), read(plan)?, guided);
    Ok(Passage(passage.map_err(raise)?))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(trajectory, module)?)?;
    module.add_function(wrap_pyfunction!(starts, module)?)?;
    module.add_function(wrap_pyfunction!(cycles, module)?)?;
    module.add_function(wrap_pyfunction!(passage, module)?)?;
    module.add_class::<Cycles>()?;
    module.add_class::<Passage>()
}
