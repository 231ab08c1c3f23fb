//! The namespaces that a lab lives in, made so that nothing can outlast their owner.
//!
//! All of a lab's processes share one PID namespace. Its first process, the keeper, waits for the end
//! of a pipe from the owner. However the owner ends, the keeper then removes the lab's folder and exits,
//! upon which the kernel kills the rest. The network namespaces have no names, only the owner's file
//! descriptors, so they go too, and their interfaces with them.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{self, Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, unshare};

use crate::namespace::{Namespace, on_own_thread};

const KEEPER: &str = r#"echo ready >&2; cat >/dev/null; rm -rf -- "$1""#;

pub(crate) struct Sandbox {
    keeper: Child,
    networks: Vec<File>,
}

impl Sandbox {
    /// The keeper inherits the folder's `lock`, so that it is held until the last process is gone.
    pub(crate) fn new(folder: &Path, lock: File) -> Result<Self> {
        let mut keeper = Command::new("unshare")
            .args(["--pid", "--fork", "--mount-proc", "--propagation=slave"])
            .args(["sh", "-c", KEEPER, "bier-lab-keeper"])
            .arg(folder)
            .stdin(Stdio::piped())
            .stdout(lock)
            .stderr(Stdio::piped())
            .process_group(0)
            .spawn()
            .context("cannot run unshare, which is in the package util-linux")?;
        let said = keeper.stderr.take().and_then(|pipe| BufReader::new(pipe).lines().next()?.ok());
        let sandbox = Self { keeper, networks: Vec::new() };
        let said = said.unwrap_or_default();
        ensure!(said == "ready", "cannot make namespaces (a container must be privileged): {said}");
        Ok(sandbox)
    }

    pub(crate) fn add_network(&mut self) -> Result<Namespace> {
        let network = on_own_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            File::open("/proc/thread-self/ns/net")
        });
        let network = network.context("cannot make a network namespace")?;
        let path = format!("/proc/{}/fd/{}", process::id(), network.as_raw_fd());
        self.networks.push(network);
        Ok(Namespace { network: path.into(), keeper: self.keeper.id() })
    }
}

impl Drop for Sandbox {
    /// Not waited for while unwinding: a PID namespace lasts until each child in it has been reaped,
    /// and a failing caller may still hold some.
    fn drop(&mut self) {
        drop(self.keeper.stdin.take());
        let _ = crate::wait_for("the keeper to end", || {
            Ok(std::thread::panicking() || self.keeper.try_wait()?.is_some())
        });
    }
}
