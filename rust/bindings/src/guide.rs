//! `rareq._core.guide`: walks under a learned value function, and its learning.

use std::sync::Arc;

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rareq_core::budget::Budget;
use rareq_core::guide::{self, Origin, TypicalPath, Walk};
use rareq_core::random::Stream;

use crate::base::{Chain, Control, compute, raise, read, sampler};

#[pyclass(frozen, module = "rareq._core.guide")]
pub struct Guide(pub Arc<guide::Guide>);

#[pymethods]
impl Guide {
    #[new]
    fn new(
        chain: &Chain,
        problem: &Bound<'_, PyAny>,
        layout: &Bound<'_, PyAny>,
        cells: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<Self> {
        let cells = cells.as_array().to_vec();
        let guide = guide::Guide::new(chain.0.clone(), read(problem)?, read(layout)?, cells);
        Ok(Self(Arc::new(guide.map_err(raise)?)))
    }

    fn lookaheads(&self, states: Vec<Vec<i32>>) -> Vec<f64> {
        let mut walk = Walk::new(&self.0);
        let lookahead = |state: &Vec<i32>| walk.enter(state).lookahead();
        states.iter().map(lookahead).collect()
    }

    fn sample(
        &self,
        py: Python<'_>,
        plan: &Bound<'_, PyAny>,
        stream: (u64, u64),
        control: &Control,
    ) -> PyResult<TrainingSet> {
        let (plan, stream) = (read(plan)?, Stream::new(stream.0, stream.1));
        let sample = py.detach(|| guide::sample(&self.0, &plan, stream, &control.0));
        Ok(TrainingSet(sample.map_err(raise)?))
    }

    fn improve<'py>(
        &self,
        py: Python<'py>,
        sample: &TrainingSet,
        damping: &Bound<'py, PyAny>,
        control: &Control,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, f64)> {
        let damping = read(damping)?;
        let improved = py.detach(|| guide::improve(&self.0, &sample.0, &damping, &control.0));
        let (step, work) = improved.map_err(raise)?;
        Ok((PyArray1::from_vec(py, step), work))
    }

    fn trace<'py>(
        &self,
        plan: &Bound<'py, PyAny>,
        stream: (u64, u64),
        steps: u64,
        control: &Control,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (origins, levels, horizon): (Vec<Origin>, _, _) = read(plan)?;
        compute(plan.py(), || {
            let stream = Stream::new(stream.0, stream.1);
            let mut budget = Budget::new(steps, &control.0);
            TypicalPath::trace(&self.0, &origins, levels, horizon, stream, &mut budget)
        })
    }
}

#[pyclass(frozen, module = "rareq._core.guide")]
struct TrainingSet(guide::TrainingSet);

#[pymethods]
impl TrainingSet {
    #[getter]
    fn trials<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize::pythonize(py, &self.0.trials)?)
    }

    #[getter]
    fn trees<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(pythonize::pythonize(py, &self.0.trees)?)
    }

    #[getter]
    fn steps(&self) -> u64 {
        self.0.steps
    }

    #[getter]
    fn states<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<i32>> {
        let states = (0..self.0.states.len() as u32).flat_map(|id| self.0.states.get(id));
        PyArray1::from_vec(py, states.copied().collect())
    }

    #[getter]
    fn counts<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, &self.0.counts)
    }
}

sampler!(Roots, guide::Roots, "rareq._core.guide");

#[pyfunction]
fn roots(guide: &Guide, lengths: Vec<i32>, max_steps: u64) -> PyResult<Roots> {
    let roots = guide::Roots::new(guide.0.clone(), lengths, max_steps);
    Ok(Roots(roots.map_err(raise)?))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(roots, module)?)?;
    module.add_class::<Guide>()?;
    module.add_class::<TrainingSet>()?;
    module.add_class::<Roots>()
}
