//! `rareq._core.split`: runs of multilevel splitting or RESTART.

use pyo3::prelude::*;
use rareq_core::random::Stream;
use rareq_core::split;

use crate::base::{Chain, Control, compute, raise, read};

#[pyclass(frozen, module = "rareq._core.split")]
struct Splitter(split::Splitter);

#[pymethods]
impl Splitter {
    #[new]
    fn new(
        chain: &Chain,
        goal: &Bound<'_, PyAny>,
        start: Vec<i32>,
        potential: &Bound<'_, PyAny>,
        stages: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let (goal, potential, stages) = (read(goal)?, read(potential)?, read(stages)?);
        let splitter = split::Splitter::new(chain.0.clone(), goal, start, potential, stages);
        Ok(Self(splitter.map_err(raise)?))
    }

    fn chunk<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        index: u64,
        runs: u64,
        control: &Control,
    ) -> PyResult<Bound<'py, PyAny>> {
        compute(py, || {
            self.0.chunk(Stream::new(seed, index), runs, &control.0)
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Splitter>()
}
