//! Finds DPDK by pkg-config, compiles the shim against it and binds the shim's header.

use std::error::Error;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

const MISSING: &str = "DPDK 21.11 or later was not found by pkg-config. On Debian or Ubuntu: \
                       apt install pkg-config libdpdk-dev libclang-dev dpdk";

fn main() -> ExitCode {
    match build() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn build() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=shim");
    let dpdk = pkg_config::Config::new().atleast_version("21.11").cargo_metadata(false).clone();
    dpdk.probe("libdpdk").map_err(|error| format!("{MISSING}\n{error}"))?;
    let flags = compiler_flags()?;

    let mut shim = cc::Build::new();
    shim.files(["shim/eal.c", "shim/flow.c", "shim/memif.c", "shim/memory.c", "shim/port.c", "shim/xdp.c"]);
    shim.define("_GNU_SOURCE", None).opt_level(3);
    flags.iter().fold(&mut shim, |shim, flag| shim.flag(flag)).try_compile("dpdk_shim")?;
    // The linker needs DPDK's libraries after the shim that uses them.
    dpdk.clone().cargo_metadata(true).probe("libdpdk")?;

    let bindings = bindgen::builder()
        .header("shim/shim.h")
        .clang_args(&flags)
        .allowlist_item("(shim|SHIM)_.*")
        .opaque_type("rte_.*")
        .blocklist_type("rte_.*")
        .derive_default(true)
        .generate()?;
    Ok(bindings.write_to_file(PathBuf::from(std::env::var("OUT_DIR")?).join("shim.rs"))?)
}

/// The `pkg_config` crate drops `-include` and `-march`, which DPDK's headers need.
fn compiler_flags() -> Result<Vec<String>, Box<dyn Error>> {
    let program = std::env::var_os("PKG_CONFIG").unwrap_or_else(|| "pkg-config".into());
    let output = Command::new(program).args(["--cflags", "libdpdk"]).output()?;
    Ok(String::from_utf8(output.stdout)?.split_whitespace().map(str::to_owned).collect())
}
