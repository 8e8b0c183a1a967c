//! `rareq._core.walk`: independent runs of a scheme.

use std::sync::Arc;

use pyo3::prelude::*;
use rareq_core::scheme::Plain;
use rareq_core::walk;

use crate::base::{Chain, Scheme, raise, read, sampler};

#[pyfunction]
fn plain(chain: &Chain, goal: &Bound<'_, PyAny>, start: Vec<i32>) -> PyResult<Scheme> {
    let scheme = Plain::new(chain.0.clone(), read(goal)?, start).map_err(raise)?;
    Ok(Scheme(Arc::new(scheme)))
}

sampler!(Walker, walk::Walker, "rareq._core.walk", {
    #[new]
    fn new(scheme: &Scheme, max_steps: u64) -> Self {
        Self(walk::Walker::new(scheme.0.clone(), max_steps))
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(plain, module)?)?;
    module.add_class::<Walker>()
}
