//! `rareq._core.strata`: stratified simulation, with particles in every regime.

use pyo3::prelude::*;
use rareq_core::random::Stream;
use rareq_core::strata;

use crate::base::{Chain, Control, compute, raise, read, sampler};

sampler!(Strata, strata::Strata, "rareq._core.strata", {
    #[new]
    fn new(chain: &Chain, plan: &Bound<'_, PyAny>) -> PyResult<Self> {
        let strata = strata::Strata::new(chain.0.clone(), read(plan)?);
        Ok(Self(strata.map_err(raise)?))
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        stream: (u64, u64),
        disperse: bool,
        control: &Control,
    ) -> PyResult<Bound<'py, PyAny>> {
        let stream = Stream::new(stream.0, stream.1);
        compute(py, || self.0.run(stream, disperse, &control.0))
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Strata>()
}
