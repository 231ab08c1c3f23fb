//! Acting inside a lab: in the network namespace of one host or router.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{env, panic, thread};

use anyhow::{Context, Result};
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;
use nix::sched::{CloneFlags, setns, unshare};
use serde::{Deserialize, Serialize};

use crate::{output, wait_for};

/// One network namespace of a lab.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Namespace {
    pub(crate) network: PathBuf,
    /// The process whose PID and mount namespaces the whole lab shares.
    pub(crate) keeper: u32,
}

impl Namespace {
    /// Does `work` in this network. Sockets that it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_own_thread(|| {
            setns(open(&self.network)?, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }

    /// Starts a program here. It ends with the lab at the latest.
    pub fn spawn(&self, command: &mut Command) -> Result<Child> {
        self.enter(|| {
            let shared = Path::new("/proc").join(self.keeper.to_string()).join("ns");
            let (processes, mounts) = (open(&shared.join("pid_for_children"))?, open(&shared.join("mnt"))?);
            let here = env::current_dir()?;
            unshare(CloneFlags::CLONE_FS)?;
            setns(processes, CloneFlags::CLONE_NEWPID)?;
            setns(mounts, CloneFlags::CLONE_NEWNS)?;
            env::set_current_dir(here)?;
            command.spawn().with_context(|| format!("cannot run {}", command.get_program().display()))
        })
    }

    /// The kernel acts on a new carrier up to a second late, and until then a bridge passes nothing.
    pub(crate) fn wait_for_carrier(&self, interface: &str) -> Result<()> {
        let is_running = |it: InterfaceAddress| {
            it.interface_name == interface && it.flags.contains(InterfaceFlags::IFF_RUNNING)
        };
        self.enter(|| wait_for(&format!("a carrier on {interface}"), || Ok(getifaddrs()?.any(is_running))))
    }

    /// Sets one of the kernel's keys under `/proc/sys/net`, such as `ipv4/ip_forward`.
    pub fn set(&self, key: &str, value: &str) -> Result<()> {
        let path = Path::new("/proc/sys/net").join(key);
        self.enter(|| fs::write(path, value).with_context(|| format!("cannot set net/{key}")))
    }

    /// Runs a short command such as `ip` or `nft`, given as words between spaces, and gives what it printed.
    pub fn run(&self, line: &str) -> Result<String> {
        let mut words = line.split_whitespace();
        let program = words.next().context("the command is empty")?;
        self.enter(|| output(Command::new(program).args(words)))
    }
}

fn open(namespace: &Path) -> Result<File> {
    File::open(namespace).with_context(|| format!("the lab is gone: cannot open {}", namespace.display()))
}

/// Namespaces are a property of the thread, so each change of them gets a thread to throw away.
pub(crate) fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|cause| panic::resume_unwind(cause))
}
