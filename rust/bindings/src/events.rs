//! `rareq._core.events`: the event-driven kernel, with plain simulation and splitting on it.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rareq_core::events::{self, plain, splitting};
use rareq_core::random::Stream;

use crate::base::{Control, raise, read, sampler};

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

type Column<'py> = PyReadonlyArray1<'py, f64>;

#[pyclass(frozen, module = "rareq._core.events")]
pub struct Traffic(pub Arc<events::Traffic>);

#[pymethods]
impl Traffic {
    #[new]
    fn new(net: &Net, sources: &Bound<'_, PyAny>, traces: Vec<(Column, Column)>) -> PyResult<Self> {
        let traces = traces.iter().map(|(gaps, sizes)| events::Trace {
            gaps: gaps.as_array().to_vec(),
            sizes: sizes.as_array().to_vec(),
        });
        let traffic = events::Traffic::new(net.0.clone(), read(sources)?, traces.collect());
        Ok(Self(Arc::new(traffic.map_err(raise)?)))
    }
}

sampler!(Simulation, plain::Simulation, "rareq._core.events", {
    #[new]
    fn new(
        traffic: &Traffic,
        measure: &Bound<'_, PyAny>,
        design: &Bound<'_, PyAny>,
    ) -> PyResult<Self> {
        let simulation = plain::Simulation::new(traffic.0.clone(), read(measure)?, read(design)?);
        Ok(Self(simulation.map_err(raise)?))
    }

    #[getter]
    fn is_cascade(&self) -> bool {
        self.0.is_cascade()
    }
});

#[pyfunction]
fn pilot<'py>(
    py: Python<'py>,
    traffic: &Traffic,
    measure: &Bound<'py, PyAny>,
    plan: &Bound<'py, PyAny>,
    stream: (u64, u64),
    control: &Control,
) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyArray1<u32>>)> {
    let (measure, plan): (_, plain::PilotPlan) = (read(measure)?, read(plan)?);
    let stream = Stream::new(stream.0, stream.1);
    let seen = py.detach(|| plan.run(&traffic.0, &measure, stream, &control.0));
    let seen = seen.map_err(raise)?;
    let totals = pythonize::pythonize(py, &seen)?;
    Ok((totals, PyArray1::from_vec(py, seen.lengths)))
}

type Numbers<'py> = Bound<'py, PyArray1<f64>>;

sampler!(Splitting, splitting::Splitting, "rareq._core.events", {
    #[new]
    fn new(traffic: &Traffic, spec: &Bound<'_, PyAny>) -> PyResult<Self> {
        let splitting = splitting::Splitting::new(traffic.0.clone(), read(spec)?);
        Ok(Self(splitting.map_err(raise)?))
    }

    fn survey<'py>(
        &self,
        py: Python<'py>,
        stream: (u64, u64),
        steps: u64,
        control: &Control,
    ) -> PyResult<(Bound<'py, PyAny>, Numbers<'py>, Numbers<'py>)> {
        let stream = Stream::new(stream.0, stream.1);
        let seen = py.detach(|| self.0.survey(stream, steps, &control.0));
        let seen = seen.map_err(raise)?;
        let totals = pythonize::pythonize(py, &seen)?;
        let [weights, readings] =
            [seen.weights, seen.readings].map(|it| PyArray1::from_vec(py, it));
        Ok((totals, weights, readings))
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(pilot, module)?)?;
    module.add_class::<Net>()?;
    module.add_class::<Traffic>()?;
    module.add_class::<Splitting>()?;
    module.add_class::<Simulation>()
}
