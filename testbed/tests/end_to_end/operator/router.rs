//! A `bierd` in a folder of its own, and `bierctl` pointed at it.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};

use anyhow::{Result, ensure};
use bier_lab::{output, program, wait_for};
use serde_json::Value;
use tempfile::TempDir;

use crate::dissector::pcap;

const PREAMBLE: &str = "[router]\nname = 'A'\nbfr-id = 5\nprefix = '192.0.2.1'\nsocket = 'bierd.sock'\n\
                        [dpdk]\nhugepages = 'off'\n";

pub(crate) struct Router {
    pub(crate) process: Option<Child>,
    folder: TempDir,
}

impl Router {
    /// `sections` follow `[router]` and `[dpdk]`. Each list of frames becomes a pcap file of its name.
    pub(crate) fn start(sections: &str, files: &[(&str, Vec<Vec<u8>>)]) -> Result<Self> {
        let mut router = Self { process: None, folder: tempfile::tempdir()? };
        for (name, frames) in files {
            fs::write(router.path(name), pcap(frames))?;
        }
        router.configure(sections)?;
        router.restart()?;
        Ok(router)
    }

    pub(crate) fn configure(&self, sections: &str) -> Result<()> {
        Ok(fs::write(self.path("bierd.toml"), format!("{PREAMBLE}{sections}"))?)
    }

    /// Kills the daemon if it runs, and starts it again.
    pub(crate) fn restart(&mut self) -> Result<()> {
        self.kill();
        let log = File::create(self.path("log"))?;
        let mut process = self.bierd()?.stderr(log).spawn()?;
        let started = wait_for("bierd to answer", || {
            ensure!(process.try_wait()?.is_none(), "bierd stopped: {}", self.log()?);
            Ok(self.ctl("show pools").is_ok())
        });
        self.process = Some(process);
        started
    }

    pub(crate) fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _has_ended_anyway = process.kill().and_then(|()| process.wait());
        }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.path("log"))?)
    }

    pub(crate) fn bierd(&self) -> Result<Command> {
        self.command("bierd", "--config bierd.toml")
    }

    pub(crate) fn bierctl(&self, words: &str) -> Result<Command> {
        self.command("bierctl", &format!("--socket bierd.sock {words}"))
    }

    pub(crate) fn ctl(&self, words: &str) -> Result<String> {
        output(&mut self.bierctl(words)?)
    }

    pub(crate) fn json(&self, words: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.ctl(&format!("--json {words}"))?)?)
    }

    /// What `bierctl` complains of.
    pub(crate) fn refusal(&self, words: &str) -> String {
        self.ctl(words).expect_err(words).to_string()
    }

    fn command(&self, name: &str, words: &str) -> Result<Command> {
        let mut command = Command::new(program(name)?);
        command.current_dir(&self.folder).args(words.split(' '));
        Ok(command)
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Lines without their alignment.
pub(crate) fn lines(text: &str) -> Vec<String> {
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}
