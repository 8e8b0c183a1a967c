//! `rareq._core`: converts arguments, releases the GIL, calls the core, and
//! translates its errors. Each file here is one Python submodule.

use pyo3::prelude::*;

mod base;
mod events;
mod guide;
mod jackson;
mod measure;
mod nominal;
mod solve;
mod split;
mod strata;
mod trace;
mod walk;
mod windows;

type Register = fn(&Bound<'_, PyModule>) -> PyResult<()>;

const SUBMODULES: &[(&str, Register)] = &[
    ("events", events::register),
    ("guide", guide::register),
    ("jackson", jackson::register),
    ("measure", measure::register),
    ("nominal", nominal::register),
    ("solve", solve::register),
    ("split", split::register),
    ("trace", trace::register),
    ("strata", strata::register),
    ("walk", walk::register),
    ("windows", windows::register),
];

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    base::register(module)?;
    let loaded = module.py().import("sys")?.getattr("modules")?;
    for (name, register) in SUBMODULES {
        let path = format!("rareq._core.{name}");
        let submodule = PyModule::new(module.py(), &path)?;
        register(&submodule)?;
        module.setattr(name, &submodule)?;
        loaded.set_item(path, submodule)?;
    }
    Ok(())
}
