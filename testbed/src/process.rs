//! Finding programs, running them, and waiting for them.

use std::env;
use std::path::PathBuf;
use std::process::{Child, Command, Output};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Far more than anything takes, so that a loaded machine fails nothing.
const PATIENCE: Duration = Duration::from_secs(60);

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.0.id().try_into()?), signal)?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _has_ended_anyway = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// One of the project's programs: from `BIER_LAB_PATH`, else from beside this one, else from `PATH`.
pub fn program(name: &str) -> Result<PathBuf> {
    let listed_in = |variable| env::var_os(variable).map_or(vec![], |list| env::split_paths(&list).collect());
    let this = env::current_exe()?;
    // Cargo keeps tests and examples one folder below the programs.
    let beside = this.ancestors().skip(1).take(2).map(PathBuf::from);
    let folders = listed_in("BIER_LAB_PATH").into_iter().chain(beside).chain(listed_in("PATH"));
    let found = folders.map(|folder| folder.join(name)).find(|path| path.is_file());
    let found = found.with_context(|| format!("{name} is neither beside {} nor in PATH", this.display()))?;
    Ok(std::path::absolute(found)?)
}

/// Runs a command to its end, and gives what it printed. If it fails, its complaint is the error.
pub fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().to_string_lossy().into_owned();
    let Output { status, stdout, stderr } = command.output().with_context(|| format!("cannot run {name}"))?;
    ensure!(status.success(), "{name} failed ({status}): {}", String::from_utf8_lossy(&stderr).trim_end());
    Ok(String::from_utf8_lossy(&stdout).into_owned())
}

/// The CPUs on which a thread may run, ascending.
pub fn allowed_cores(thread: Pid) -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(thread)?;
    Ok((0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect())
}

/// Asks until the answer is yes, for a minute at most.
pub fn wait_for(what: &str, mut reached: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !reached()? {
        ensure!(start.elapsed() < PATIENCE, "waited {} s in vain for {what}", PATIENCE.as_secs());
        sleep((start.elapsed() / 8).clamp(Duration::from_millis(2), Duration::from_millis(100)));
    }
    Ok(())
}
