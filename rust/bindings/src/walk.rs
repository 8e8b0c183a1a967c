//! `rareq._core.walk`: independent runs of a scheme.

use std::sync::Arc;

use pyo3::prelude::*;
use rareq_core::random::Stream;
use rareq_core::scheme::Plain;
use rareq_core::walk;

use crate::base::{Chain, Control, Scheme, compute, raise, read};

#[pyfunction]
fn plain(chain: &Chain, goal: &Bound<'_, PyAny>, start: Vec<i32>) -> PyResult<Scheme> {
    let scheme = Plain::new(chain.0.clone(), read(goal)?, start).map_err(raise)?;
    Ok(Scheme(Arc::new(scheme)))
}

#[pyclass(frozen, module = "rareq._core.walk")]
struct Walker(walk::Walker);

#[pymethods]
impl Walker {
    #[new]
    #[pyo3(signature = (scheme, max_steps, tabled = true))]
    fn new(scheme: &Scheme, max_steps: u64, tabled: bool) -> Self {
        let walker = walk::Walker::new(scheme.0.clone(), max_steps);
        Self(if tabled { walker } else { walker.untabled() })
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
    module.add_function(wrap_pyfunction!(plain, module)?)?;
    module.add_class::<Walker>()
}
