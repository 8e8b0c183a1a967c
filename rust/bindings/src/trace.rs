//! `rareq._core.trace`: packet captures, and replays of a trace.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rareq_core::trace::{self, capture::Capture};

use crate::base::raise;

type Column<'py> = Bound<'py, PyArray1<f64>>;

/// The times and sizes in a capture that `pieces` yields as bytes.
#[pyfunction]
fn read_capture<'py>(pieces: &Bound<'py, PyAny>) -> PyResult<(Column<'py>, Column<'py>)> {
    let mut capture = Capture::default();
    for piece in pieces.try_iter()? {
        capture.feed(piece?.extract()?).map_err(raise)?;
    }
    capture.finish().map_err(raise)?;
    let py = pieces.py();
    Ok((
        capture.times.into_pyarray(py),
        capture.sizes.into_pyarray(py),
    ))
}

/// The packets lost, and the busy periods that lost any. Without sizes, each is 1.
#[pyfunction]
fn replay(
    py: Python<'_>,
    times: PyReadonlyArray1<f64>,
    sizes: Option<PyReadonlyArray1<f64>>,
    bandwidth: f64,
    buffer: f64,
) -> PyResult<(u64, u64)> {
    let times = times.as_slice()?.iter().copied();
    let sizes = sizes.as_ref().map(|sizes| sizes.as_slice()).transpose()?;
    let sizes = sizes.unwrap_or_default().iter().copied();
    let packets = times.zip(sizes.chain(std::iter::repeat(1.0)));
    let losses = py.detach(|| trace::replay::replay(packets, bandwidth, buffer));
    Ok((losses.packets, losses.episodes))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(read_capture, module)?)?;
    module.add_function(wrap_pyfunction!(replay, module)?)
}
