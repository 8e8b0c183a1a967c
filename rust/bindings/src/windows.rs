//! `rareq._core.windows`: importance sampling on the event-driven kernel.

use numpy::PyArray1;
use pyo3::prelude::*;
use rareq_core::random::Stream;
use rareq_core::windows::{self, Witness};

use crate::base::{Control, raise, read, sampler};
use crate::events::Net;

type Array<'py> = Bound<'py, PyArray1<f64>>;

sampler!(Sampler, windows::Sampler, "rareq._core.windows", {
    #[new]
    fn new(net: &Net, designs: &Bound<'_, PyAny>) -> PyResult<Self> {
        let sampler = windows::Sampler::new(net.0.clone(), read(designs)?);
        Ok(Self(sampler.map_err(raise)?))
    }

    /// A tally; and of all hits in turn, the log values, parts, features and waits.
    fn survey<'py>(
        &self,
        py: Python<'py>,
        stream: (u64, u64),
        runs: u64,
        control: &Control,
    ) -> PyResult<(Bound<'py, PyAny>, [Array<'py>; 4])> {
        let stream = Stream::new(stream.0, stream.1);
        let (tally, hits) =
            (py.detach(|| self.0.survey(stream, runs, &control.0))).map_err(raise)?;
        let joined = |field: fn(&Witness) -> &[f64]| {
            PyArray1::from_iter(py, hits.iter().flat_map(field).copied())
        };
        let arrays = [
            joined(|hit| std::slice::from_ref(&hit.log_value)),
            joined(|hit| &hit.parts),
            joined(|hit| &hit.features),
            joined(|hit| &hit.waits),
        ];
        Ok((pythonize::pythonize(py, &tally)?, arrays))
    }
});

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Sampler>()
}
