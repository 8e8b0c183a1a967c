//! `rareq._core.split`: runs of multilevel splitting or RESTART.

use pyo3::prelude::*;
use rareq_core::split;

use crate::base::{Chain, raise, read, sampler};

sampler!(Splitter, split::Splitter, "rareq._core.split", {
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
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Splitter>()
}
