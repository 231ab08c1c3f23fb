//! The way into a running lab, for its owner and for any other process.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::router_file::Driver;
use crate::service::Service;
use crate::{Host, Namespace, PCE, folder, output, program, wait_for};

const MANIFEST: &str = "lab.json";

/// What a lab consists of.
#[derive(Serialize, Deserialize)]
pub struct Site {
    pub(crate) folder: PathBuf,
    pub(crate) owner: u32,
    pub(crate) pce: Option<Namespace>,
    /// With any, the lab has two PCEs in place of one.
    #[serde(default)]
    pub(crate) etcd_members: usize,
    pub(crate) routers: BTreeMap<String, Router>,
    pub(crate) hosts: BTreeMap<String, Host>,
}

#[derive(Serialize, Deserialize)]
pub struct Router {
    pub namespace: Namespace,
    /// Those that the lab wired.
    pub ports: Vec<Port>,
}

#[derive(Serialize, Deserialize)]
pub struct Port {
    pub name: String,
    /// The kernel's name for it, in the router's namespace.
    pub interface: String,
    /// The other routers on its wire.
    pub peers: Vec<String>,
    #[serde(default)]
    pub(crate) driver: Driver,
    /// The end of its veth pair: the interface itself, unless that is a TAP.
    #[serde(default)]
    pub(crate) cable: String,
}

impl Site {
    pub fn find(name: &str) -> Result<Self> {
        let folder = folder::of_lab(name)?;
        ensure!(folder::is_claimed(&folder), "no lab called '{name}' is up: start one with 'bier-lab up'");
        let manifest = fs::read(folder.join(MANIFEST)).with_context(|| format!("'{name}' is not up yet"))?;
        Ok(serde_json::from_slice(&manifest)?)
    }

    pub(crate) fn publish(&self) -> Result<()> {
        let draft = self.folder.join(MANIFEST).with_extension("new");
        fs::write(&draft, serde_json::to_vec_pretty(self)?)?;
        Ok(fs::rename(draft, self.folder.join(MANIFEST))?)
    }

    /// Asks the owner to take the lab down, and waits until nothing is left of it.
    pub fn ask_down(self) -> Result<()> {
        kill(Pid::from_raw(self.owner.try_into()?), Signal::SIGTERM)?;
        wait_for("the lab to go down", || Ok(!folder::is_claimed(&self.folder)))
    }

    /// The process that holds the lab up.
    pub fn owner(&self) -> u32 {
        self.owner
    }

    pub fn routers(&self) -> &BTreeMap<String, Router> {
        &self.routers
    }

    /// The first host behind a router has the router's name; further ones are `NAME/2` and so on.
    pub fn hosts(&self) -> &BTreeMap<String, Host> {
        &self.hosts
    }

    pub fn has_pce(&self) -> bool {
        self.pce.is_some()
    }

    pub fn host(&self, name: &str) -> Result<&Host> {
        self.hosts.get(name).with_context(|| no_such("host", name, &self.hosts))
    }

    /// The namespace of a router or of the PCE.
    pub fn node(&self, name: &str) -> Result<&Namespace> {
        match self.service(name) {
            Some(_) => {
                self.pce.as_ref().context("this lab has no PCE, because it has no domain.toml or no BIER-TE")
            }
            None => {
                Ok(&self.routers.get(name).with_context(|| no_such("router", name, &self.routers))?.namespace)
            }
        }
    }

    pub(crate) fn service(&self, node: &str) -> Option<Service> {
        Service::named(node, self.etcd_members)
    }

    /// Holds a node's configuration, control socket and log.
    pub fn folder_of(&self, node: &str) -> PathBuf {
        self.folder.join(node)
    }

    pub fn config_of(&self, node: &str) -> PathBuf {
        match self.service(node) {
            Some(_) => self.folder_of(PCE).join("domain.toml"),
            None => self.folder_of(node).join("bierd.toml"),
        }
    }

    /// A node's control socket.
    pub fn socket_of(&self, node: &str) -> PathBuf {
        self.folder_of(node).join("socket")
    }

    /// `bierctl` for a router, or `bier-pce` for the PCE, lacking only its command.
    pub fn controller(&self, node: &str) -> Result<Command> {
        self.node(node)?;
        let mut command =
            Command::new(program(if self.service(node).is_some() { "bier-pce" } else { "bierctl" })?);
        command.arg("--socket").arg(self.socket_of(node));
        Ok(command)
    }

    /// Gives a node a command, as words between spaces, and parses its answer.
    pub fn ctl(&self, node: &str, line: &str) -> Result<Value> {
        let answer = output(self.controller(node)?.arg("--json").args(line.split_whitespace()));
        let answer = answer.with_context(|| format!("{node}: {line}"))?;
        serde_json::from_str(&answer).with_context(|| format!("{node}: {line}: {answer:?} is not JSON"))
    }

    /// What `bier-pce compute` makes of these options, in the lab's domain with all its links.
    pub fn compute(&self, options: &str) -> Result<Value> {
        let mut compute = Command::new(program("bier-pce")?);
        compute.args(["--json", "compute"]).args(options.split_whitespace());
        Ok(serde_json::from_str(&output(compute.arg("--domain").arg(self.config_of(PCE)))?)?)
    }

    /// Changes a router's file. It takes effect at the next reload or start.
    pub fn edit(&self, router: &str, change: impl FnOnce(&mut toml::Table)) -> Result<()> {
        let path = self.config_of(router);
        let mut table = bier_ops::TextFile::read(&path)?.parse_toml()?;
        change(&mut table);
        Ok(fs::write(path, table.to_string())?)
    }

    /// Changes a router's file, and reloads it.
    pub fn change(&self, router: &str, change: impl FnOnce(&mut toml::Table)) -> Result<()> {
        self.edit(router, change)?;
        self.ctl(router, "reload").map(drop)
    }

    /// Replaces the top-level keys that `text` has in a router's file, and reloads it.
    pub fn reconfigure(&self, router: &str, text: &str) -> Result<()> {
        let keys: toml::Table = text.parse()?;
        self.change(router, |table| table.extend(keys))
    }

    /// Waits until every router has synchronised with the PCE.
    pub fn wait_for_sessions(&self) -> Result<()> {
        wait_for("every router's session with the PCE", || {
            let sessions = self.ctl(PCE, "show sessions")?;
            let up = sessions.as_array().into_iter().flatten().filter(|session| session["state"] == "up");
            Ok(up.count() >= self.routers.len())
        })
    }
}

fn no_such<T>(kind: &str, name: &str, known: &BTreeMap<String, T>) -> String {
    let known: Vec<_> = known.keys().map(String::as_str).collect();
    format!("the lab has no {kind} called '{name}'; it has: {}", known.join(", "))
}
