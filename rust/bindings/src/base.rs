//! What every submodule shares: the chain, the control, errors and conversions.

use std::sync::Arc;

use pyo3::exceptions::{PyArithmeticError, PyException, PyValueError};
use pyo3::prelude::*;
use rareq_core::error::{Error, Result};
use rareq_core::{chain, control, scheme};
use serde::Serialize;
use serde::de::DeserializeOwned;

pyo3::create_exception!(
    rareq._core,
    Interrupted,
    PyException,
    "A cancel or a deadline."
);
pyo3::create_exception!(
    rareq._core,
    TooLarge,
    PyException,
    "Past a limit of size or work."
);

/// The Python exception for a kernel error.
pub fn raise(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Interrupted => Interrupted::new_err(message),
        Error::Invalid(_) => PyValueError::new_err(message),
        Error::TooLarge(_) => TooLarge::new_err(message),
        Error::Numerical(_) => PyArithmeticError::new_err(message),
    }
}

/// Reads dicts and lists into a core type.
pub fn read<T: DeserializeOwned>(data: &Bound<'_, PyAny>) -> PyResult<T> {
    Ok(pythonize::depythonize(data)?)
}

/// Runs `work` without the GIL, and returns its answer as dicts and lists.
pub fn compute<'py, T: Serialize + Send>(
    py: Python<'py>,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<Bound<'py, PyAny>> {
    let answer = py.detach(work).map_err(raise)?;
    Ok(pythonize::pythonize(py, &answer)?)
}

/// Declares a Python class with the `chunk` of the core sampler that it wraps, and any
/// further methods.
macro_rules! sampler {
    ($name:ident, $core:ty, $module:literal $(, { $($methods:tt)* })?) => {
        #[pyclass(frozen, module = $module)]
        struct $name($core);

        #[pymethods]
        impl $name {
            $($($methods)*)?

            fn chunk<'py>(
                &self,
                py: Python<'py>,
                seed: u64,
                index: u64,
                runs: u64,
                control: &$crate::base::Control,
            ) -> PyResult<Bound<'py, PyAny>> {
                let stream = rareq_core::random::Stream::new(seed, index);
                $crate::base::compute(py, || self.0.chunk(stream, runs, &control.0))
            }
        }
    };
}
pub(crate) use sampler;

#[pyclass(frozen, module = "rareq._core")]
pub struct Chain(pub Arc<chain::Chain>);

#[pymethods]
impl Chain {
    #[new]
    fn new(declaration: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(Arc::new(
            chain::Chain::new(read(declaration)?).map_err(raise)?,
        )))
    }

    #[getter]
    fn width(&self) -> usize {
        self.0.width()
    }
}

#[pyclass(frozen, module = "rareq._core")]
pub struct Scheme(pub Arc<dyn scheme::Scheme>);

#[pyclass(frozen, module = "rareq._core")]
pub struct Control(pub control::Control);

#[pymethods]
impl Control {
    #[new]
    #[pyo3(signature = (threads = 1))]
    fn new(threads: usize) -> Self {
        Self(control::Control::new(threads))
    }

    #[getter]
    fn threads(&self) -> usize {
        self.0.threads()
    }

    #[getter]
    fn cancelled(&self) -> bool {
        self.0.is_cancelled()
    }

    fn within(&self, seconds: f64) -> Self {
        Self(self.0.within(seconds))
    }

    fn cancel(&self) {
        self.0.cancel();
    }

    fn check(&self) -> PyResult<()> {
        self.0.check().map_err(raise)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("Interrupted", module.py().get_type::<Interrupted>())?;
    module.add("TooLarge", module.py().get_type::<TooLarge>())?;
    module.add_class::<Chain>()?;
    module.add_class::<Scheme>()?;
    module.add_class::<Control>()
}
