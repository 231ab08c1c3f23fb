//! The programs that a measurement starts.

use std::ffi::OsStr;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

const PATIENCE: Duration = Duration::from_secs(120);
const POLL: Duration = Duration::from_millis(10);

/// A command whose process ends with ours, however that ends: one left behind would spin for ever.
pub(crate) fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL", "--"]).arg(program);
    command
}

/// A program of this project, which is looked for beside this one.
pub(crate) fn sibling(name: &str) -> Result<PathBuf> {
    let path = std::env::current_exe()?.with_file_name(name);
    ensure!(path.exists(), "{} is missing; build or install {name} beside bier-bench", path.display());
    Ok(path)
}

/// The file of that name in `PATH`.
pub(crate) fn installed(name: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders).map(|folder| folder.join(name)).find(|path| path.exists())
}

/// A running program. It is killed when dropped, and its last words are part of any error.
pub(crate) struct Process {
    name: &'static str,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub(crate) fn start(name: &'static str, command: &mut Command) -> Result<Self> {
        let (stdout, stderr) = (NamedTempFile::new()?, NamedTempFile::new()?);
        command.stdout(File::create(&stdout)?).stderr(File::create(&stderr)?);
        let child = command.spawn().with_context(|| format!("cannot start {name} by {command:?}"))?;
        Ok(Self { name, child, stdout, stderr })
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn resident_bytes(&self) -> Result<f64> {
        self.memory("smaps_rollup", "Rss:")
    }

    /// The most that it has held so far.
    pub(crate) fn peak_bytes(&self) -> Result<f64> {
        self.memory("status", "VmHWM:")
    }

    fn memory(&self, file: &str, field: &str) -> Result<f64> {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.pid()))?;
        let line = text.lines().find_map(|line| line.strip_prefix(field));
        let line = line.with_context(|| format!("the kernel gives no {field}"))?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
    }

    pub(crate) fn pause(&self) -> Result<()> {
        self.signal(Signal::SIGSTOP)
    }

    pub(crate) fn resume(&self) -> Result<()> {
        self.signal(Signal::SIGCONT)
    }

    /// Types a line, for a program that was started with a pipe as its input.
    pub(crate) fn tell(&mut self, line: impl Display) -> Result<()> {
        self.ensure_running()?;
        let input = self.child.stdin.as_mut().context("the program takes no input")?;
        Ok(input.write_all(format!("{line}\n").as_bytes())?)
    }

    /// Types a line, and waits until `parse` can make sense of what is printed after it.
    pub(crate) fn ask<T>(&mut self, line: impl Display, parse: impl Fn(&str) -> Option<T>) -> Result<T> {
        let before = self.output().len();
        self.tell(line)?;
        self.wait_for("answer", |process| parse(process.output().get(before..)?))
    }

    pub(crate) fn output(&self) -> String {
        read_lossy(self.stdout.path())
    }

    pub(crate) fn is_running(&mut self) -> Result<bool> {
        Ok(self.child.try_wait()?.is_none())
    }

    pub(crate) fn ensure_running(&mut self) -> Result<()> {
        self.child
            .try_wait()?
            .map_or(Ok(()), |status| Err(self.failure(&format!("ended early with {status}"))))
    }

    /// Asks `ready` until it has an answer, for as long as the program lives.
    pub(crate) fn wait_for<T>(&mut self, what: &str, mut ready: impl FnMut(&Self) -> Option<T>) -> Result<T> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(answer) = ready(self) {
                return Ok(answer);
            }
            self.ensure_running()?;
            if Instant::now() > deadline {
                return Err(self.failure(&format!("did not {what} in {PATIENCE:?}")));
            }
            sleep(POLL);
        }
    }

    /// Closes the program's input, waits for it to end well, and returns what it printed.
    pub(crate) fn finish(mut self) -> Result<String> {
        let status = self.child.wait()?;
        if status.success() { Ok(self.output()) } else { Err(self.failure(&format!("ended with {status}"))) }
    }

    /// Like [`Self::finish`], for a program that prints JSON.
    pub(crate) fn result<T: DeserializeOwned>(self) -> Result<T> {
        let name = self.name;
        let output = self.finish()?;
        serde_json::from_str(&output).with_context(|| format!("{name} printed {output:?}"))
    }

    /// Sends SIGTERM, on which the program must end well.
    pub(crate) fn stop(self) -> Result<()> {
        self.signal(Signal::SIGTERM)?;
        self.finish().map(drop)
    }

    fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.pid().try_into()?), signal)?)
    }

    fn failure(&self, what: &str) -> anyhow::Error {
        let said = self.output() + &read_lossy(self.stderr.path());
        let lines: Vec<_> = said.lines().map(|line| bier_ops::printable(line).to_string()).collect();
        anyhow!("{} {what}:\n{}", self.name, lines[lines.len().saturating_sub(12)..].join("\n"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only where the process is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn read_lossy(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_dies_is_reported_with_its_last_words() {
        let mut process =
            Process::start("sh", command("sh").args(["-c", "echo no port >&2; exit 3"])).unwrap();
        let error = process.wait_for("answer", |_| None::<()>).unwrap_err();
        assert_eq!(error.to_string(), "sh ended early with exit status: 3:\nno port");
    }
}
