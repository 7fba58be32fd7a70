//! Gives the macro a cache directory, and empties it whenever the compiler's source may have changed.

use std::path::{Path, PathBuf};

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    // From a registry these do not exist, and the exact versions in Cargo.toml stand in for them.
    for sources in ["../compiler/src", "../compiler/numerics/src", "../dsl/src", "../runtime/src"] {
        if Path::new(sources).is_dir() {
            println!("cargo::rerun-if-changed={sources}");
        }
    }
    let cache = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default()).join("designs");
    if cache.exists() { std::fs::remove_dir_all(cache) } else { Ok(()) }
}
