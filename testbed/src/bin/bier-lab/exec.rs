//! `bier-lab exec`: standing in for a program that runs inside the lab.

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use bier_lab::Namespace;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// Only a child can enter a PID namespace, so this process stays, passes signals on and mirrors the exit.
pub(crate) fn run(namespace: &Namespace, words: &[OsString]) -> Result<ExitCode> {
    let (program, arguments) = words.split_first().context("name a program to run")?;
    let mut signals = Signals::new([SIGCHLD, SIGHUP, SIGINT, SIGTERM])?;
    let mut child = namespace.spawn(Command::new(program).args(arguments))?;
    loop {
        if let Some(status) = child.try_wait()? {
            let code = status.code().or(status.signal().map(|signal| 128 + signal));
            return Ok(code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8)));
        }
        // The terminal sends Ctrl-C to the child as well, and many programs take a second one badly.
        for signal in signals.wait().filter(|signal| [SIGHUP, SIGTERM].contains(signal)) {
            kill(Pid::from_raw(child.id().try_into()?), Signal::try_from(signal)?)?;
        }
    }
}
