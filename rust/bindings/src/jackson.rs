//! `rareq._core.jackson`: the product-form law, and the loops for Jackson networks.

use std::sync::Arc;

use pyo3::prelude::*;
use rareq_core::jackson::{self, Station, SumLaw, Tilted};
use rareq_core::random::Stream;

use crate::base::{Chain, Control, Scheme, compute, raise, read, sampler};

#[pyfunction]
fn log_sum_law<'py>(
    py: Python<'py>,
    stations: &Bound<'_, PyAny>,
    most: usize,
    control: &Control,
) -> PyResult<Bound<'py, PyAny>> {
    let stations: Vec<Station> = read(stations)?;
    compute(py, || {
        let law = SumLaw::new(&stations, most, &control.0)?;
        Ok(law.log_probabilities().to_vec())
    })
}

sampler!(Reversal, jackson::Reversal, "rareq._core.jackson", {
    #[new]
    fn new(py: Python<'_>, spec: &Bound<'_, PyAny>) -> PyResult<Self> {
        let spec = read(spec)?;
        let built = py.detach(|| jackson::Reversal::new(spec));
        Ok(Self(built.map_err(raise)?))
    }

    fn mean_path<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        index: u64,
        levels: Vec<i32>,
        effort: (u64, u64),
        control: &Control,
    ) -> PyResult<Bound<'py, PyAny>> {
        compute(py, || {
            (self.0).mean_path(Stream::new(seed, index), &levels, effort, &control.0)
        })
    }
});

sampler!(
    TiltedWalker,
    jackson::TiltedWalker,
    "rareq._core.jackson",
    {
        #[new]
        fn new(
            chain: &Chain,
            goal: &Bound<'_, PyAny>,
            start: &Bound<'_, PyAny>,
            tilt: Vec<f64>,
            crossings: bool,
            uniformised: bool,
        ) -> PyResult<Self> {
            let scheme = Tilted::new(chain.0.clone(), read(goal)?, read(start)?, tilt);
            let scheme = Arc::new(scheme.map_err(raise)?);
            Ok(Self(jackson::TiltedWalker::new(
                scheme,
                crossings,
                uniformised,
            )))
        }

        #[getter]
        fn scheme(&self) -> Scheme {
            Scheme(self.0.scheme())
        }
    }
);

sampler!(ExtraJob, jackson::ExtraJob, "rareq._core.jackson", {
    #[new]
    fn new(chain: &Chain, spec: &Bound<'_, PyAny>) -> PyResult<Self> {
        let built = jackson::ExtraJob::new(chain.0.clone(), read(spec)?);
        Ok(Self(built.map_err(raise)?))
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(log_sum_law, module)?)?;
    module.add_class::<ExtraJob>()?;
    module.add_class::<Reversal>()?;
    module.add_class::<TiltedWalker>()
}
