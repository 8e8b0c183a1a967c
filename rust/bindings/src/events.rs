//! `rareq._core.events`: the event-driven kernel, and plain simulation on it.

use std::sync::Arc;

use pyo3::prelude::*;
use rareq_core::events;

use crate::base::{raise, read};

#[pyclass(frozen, module = "rareq._core.events")]
pub struct Net(pub Arc<events::Net>);

#[pymethods]
impl Net {
    #[new]
    fn new(spec: &Bound<'_, PyAny>) -> PyResult<Self> {
        let net = events::Net::new(read(spec)?).map_err(raise)?;
        Ok(Self(Arc::new(net)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Net>()
}
