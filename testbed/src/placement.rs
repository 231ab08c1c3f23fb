//! Sharing the machine's CPUs and hugepages among the routers.

use std::fs::{self, File};
use std::process::Command;

use anyhow::Result;

use crate::router_file::RouterFile;
use crate::{folder, program};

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

/// On a machine with hugepages, a lock to hold until a router has started. Routers that start together, in any
/// of the labs, would count on the same free pages.
pub(crate) fn turn_at_hugepages() -> Result<Option<File>> {
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    let mut counts = sizes.flat_map(|size| fs::read_to_string(size.path().join("nr_hugepages")));
    counts.any(|count| count.trim() != "0").then(folder::lock_all).transpose()
}
