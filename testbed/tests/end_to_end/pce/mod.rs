//! `bier-pce` as its operator meets it.

mod adoption;
mod as_root;
mod etcd;
mod files;
mod http;
mod identity;
mod serve;

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use bier_lab::{output, program, wait_for};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::Process;

/// A ring whose near side is A-B-C.
const RING: &str = "A B\nB C\nA D 2\nD C 2\n";
const PLAN: &str = "plan net --out . --bsl 64 --run-dir . --append dpdk \
                    --core-device net_null{n},no-rx=1 --edge-device net_null{n},no-rx=1";

/// A folder in which the ring has been planned.
struct Desk(TempDir);

impl Desk {
    fn new() -> Result<Self> {
        let desk = Self(tempfile::tempdir()?);
        desk.write("net", RING)?;
        desk.write("dpdk", "[dpdk]\nhugepages = 'off'\n")?;
        desk.run(PLAN)?;
        Ok(desk)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) -> Result<()> {
        Ok(fs::write(self.path(name), text)?)
    }

    fn read(&self, name: &str) -> Result<String> {
        Ok(fs::read_to_string(self.path(name))?)
    }

    /// A command line of one of our programs, as words between spaces.
    fn command(&self, name: &str, words: &str) -> Result<Command> {
        let mut command = Command::new(program(name)?);
        command.current_dir(&self.0).env("BIER_PCE_SOCKET", "pce.sock").args(words.split(' '));
        Ok(command)
    }

    fn run(&self, words: &str) -> Result<String> {
        output(&mut self.command("bier-pce", words)?)
    }

    fn json(&self, words: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.run(&format!("{words} --json"))?)?)
    }

    fn refusal(&self, words: &str) -> String {
        self.run(words).expect_err(words).to_string()
    }

    /// Makes a change for a router that is not there. Returns whether it was stored.
    fn store(&self, words: &str) -> Result<bool> {
        Ok(self.command("bier-pce", &format!("{words} --wait 0"))?.output()?.status.code() == Some(3))
    }

    fn tree_names(&self) -> Result<Vec<String>> {
        let trees = self.json("show trees")?;
        Ok(trees
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|tree| tree["name"].as_str().map(Into::into))
            .collect())
    }

    fn start(&self, command: &mut Command, log: &str) -> Result<Process> {
        let log = File::create(self.path(log))?;
        let process = command.current_dir(&self.0).stdout(log.try_clone()?).stderr(log).spawn();
        Ok(Process(process.with_context(|| format!("cannot run {}", command.get_program().display()))?))
    }

    fn serve_command(&self, listen: &str, options: &str) -> Result<Command> {
        self.command("bier-pce", format!("serve --domain domain.toml --listen {listen} {options}").trim_end())
    }

    fn serve_at(&self, listen: &str, options: &str) -> Result<Process> {
        self.serve_with(&mut self.serve_command(listen, options)?)
    }

    fn serve_with(&self, command: &mut Command) -> Result<Process> {
        let mut pce = self.start(command, "pce.log")?;
        wait_for("the PCE to listen", || {
            ensure!(pce.0.try_wait()?.is_none(), "the PCE stopped: {}", self.read("pce.log")?);
            Ok(self.logged_address("listening on ").is_ok())
        })?;
        Ok(pce)
    }

    fn serve(&self, options: &str) -> Result<Process> {
        self.serve_at("127.0.0.1:0", options)
    }

    /// Makes `ca.pem`, and `own.pem` with `own.key` for 127.0.0.1.
    fn make_certificates(&self) -> Result<()> {
        self.new_certificate("-subj /CN=ca -keyout ca.key -out ca.pem")?;
        self.certify("own", "IP:127.0.0.1")
    }

    /// Makes NAME.pem and NAME.key. The subject has no CN, which etcd's gateway refuses.
    fn certify(&self, name: &str, names: &str) -> Result<()> {
        self.new_certificate(&format!(
            "-subj /O={name} -keyout {name}.key -out {name}.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName={names} -addext basicConstraints=CA:FALSE"
        ))
    }

    fn new_certificate(&self, options: &str) -> Result<()> {
        let words = format!("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 {options}");
        output(Command::new("openssl").current_dir(&self.0).args(words.split(' '))).map(drop)
    }

    /// Gives the status and the body.
    fn curl(&self, options: &[&str], url: &str) -> Result<(u16, String)> {
        let mut curl = Command::new("curl");
        curl.current_dir(&self.0).args("-sS --noproxy * --max-time 60 --write-out %{http_code}".split(' '));
        let mut body = output(curl.args(options).arg(url))?;
        Ok((body.split_off(body.len() - 3).parse()?, body))
    }

    fn logged_address(&self, before: &str) -> Result<SocketAddr> {
        let log = self.read("pce.log")?;
        let (_, rest) = log.split_once(before).context("not in the log")?;
        Ok(rest.split_once(char::is_whitespace).context("the line is not whole")?.0.parse()?)
    }
}
