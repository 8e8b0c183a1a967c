//! `rareq._core.measure`: a scheme from a change of measure.

use std::sync::Arc;

use pyo3::prelude::*;
use rareq_core::measure::Tilted;

use crate::base::{Chain, Scheme, raise, read};

#[pyfunction]
fn tilted(
    chain: &Chain,
    goal: &Bound<'_, PyAny>,
    start: Vec<i32>,
    measure: &Bound<'_, PyAny>,
) -> PyResult<Scheme> {
    let scheme = Tilted::new(chain.0.clone(), read(goal)?, &start, read(measure)?);
    Ok(Scheme(Arc::new(scheme.map_err(raise)?)))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(tilted, module)?)
}
