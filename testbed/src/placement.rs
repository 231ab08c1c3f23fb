//! Sharing the machine's CPUs and hugepages among the routers.

use std::fs;
use std::process::Command;

use anyhow::Result;

use crate::program;
use crate::router_file::RouterFile;

/// A router whose file names no core takes the last that it may use, so it is given only these.
pub(crate) fn bierd_for(file: &RouterFile, cores: &[usize]) -> Result<Command> {
    if file.table.get("dpdk").is_some_and(|dpdk| dpdk.get("cores").is_some()) {
        return Ok(Command::new(program("bierd")?));
    }
    let list: Vec<_> = cores.iter().map(usize::to_string).collect();
    let mut taskset = Command::new("taskset");
    taskset.args(["--cpu-list", &list.join(",")]).arg(program("bierd")?);
    Ok(taskset)
}

pub(crate) fn has_hugepages() -> bool {
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    let mut counts = sizes.flat_map(|size| fs::read_to_string(size.path().join("free_hugepages")));
    counts.any(|free| free.trim() != "0")
}
