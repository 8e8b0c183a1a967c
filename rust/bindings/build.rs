//! Refuses to build from a checkout whose symbolic links were not restored:
//! the wheel would silently lack the API and the worker.

use std::path::Path;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for package in ["api", "worker"] {
        let link = format!("../../python/rareq/{package}");
        if !Path::new(&link).join("__init__.py").is_file() {
            println!(
                "cargo::error=python/rareq/{package} must be a symbolic link to the top-level \
                 {package}/ folder; clone again with `git -c core.symlinks=true clone`"
            );
        }
    }
}
