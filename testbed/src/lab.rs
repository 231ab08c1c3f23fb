//! A lab's life: planning, wiring, the processes of its routers and PCE, and their end.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::ops::Deref;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::{mem, thread};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use toml::Value;

use crate::network::Network;
use crate::placement::{bierd_for, turn_at_hugepages};
use crate::router_file::{Driver, RouterFile};
use crate::sandbox::Sandbox;
use crate::service::{self, PCE_ENDPOINT, Service};
use crate::wiring::Wiring;
use crate::{ETCD_MEMBERS, Options, PCE, PCES, Site, allowed_cores, folder, program, wait_for};

/// A running network. Nothing of it outlasts this value, or this process.
pub struct Lab {
    site: Site,
    processes: BTreeMap<String, Child>,
    pce_options: Vec<String>,
    _sandbox: Sandbox,
}

impl Lab {
    /// Starts a topology file, a built-in network or a folder of router files, and returns once all
    /// routers forward and have their sessions with the PCE.
    pub fn up(network: impl AsRef<Path>, options: &Options) -> Result<Self> {
        Self::up_serving(network, options, Vec::new())
    }

    /// The same, with further options for `bier-pce serve`.
    pub fn up_serving(
        network: impl AsRef<Path>,
        options: &Options,
        pce_options: Vec<String>,
    ) -> Result<Self> {
        let folder = folder::of_lab(&options.name)?;
        let mut sandbox = Sandbox::new(&folder, folder::claim(&folder)?)?;
        let mut network = Network::find(network.as_ref(), &options.plan, &folder)?;
        let Wiring { hub, routers, hosts, cable_ends, .. } =
            Wiring::build(&mut sandbox, &mut network.routers, options.hosts, &folder)?;
        let pce = network.domain.is_some().then_some(hub);
        let site = Site { folder, owner: std::process::id(), pce, etcd_members: 0, routers, hosts };
        let mut lab = Self { site, processes: BTreeMap::new(), pce_options, _sandbox: sandbox };

        if let Some(domain) = network.domain {
            fs::create_dir(lab.folder_of(PCE))?;
            fs::copy(domain, lab.config_of(PCE))?;
            lab.start(PCE)?;
        }
        // A memif client's socket lies in its server's folder.
        network.routers.iter().try_for_each(|file| fs::create_dir(lab.folder_of(&file.name)))?;
        let cores = allowed_cores(Pid::this())?;
        for (file, turn) in network.routers.iter_mut().zip((0..cores.len()).cycle()) {
            lab.install(file, cores[turn])?;
            let hugepages = turn_at_hugepages()?;
            lab.launch(&file.name, bierd_for(file, &cores[..=turn])?)?;
            if hugepages.is_some() {
                lab.wait_until_ready(&file.name)?;
            }
        }
        network.routers.iter().try_for_each(|file| lab.wait_until_ready(&file.name))?;
        cable_ends.iter().try_for_each(|(namespace, interface)| namespace.wait_for_carrier(interface))?;
        if lab.has_pce() {
            lab.wait_for_sessions()?;
        }
        if options.is_protected() {
            lab.wait_for_neighbors()?;
            lab.wait_for_links()?;
        }
        lab.publish()?;
        Ok(lab)
    }

    /// Stops the PCE, and starts the two [`PCES`] on an empty etcd of so many [`ETCD_MEMBERS`]. Every router
    /// is given both. The election may not be over when this returns.
    pub fn move_to_etcd(&mut self, members: usize) -> Result<()> {
        let names = ETCD_MEMBERS.get(..members).filter(|names| !names.is_empty());
        let names = names.with_context(|| format!("a lab's etcd has 1 to {} members", ETCD_MEMBERS.len()))?;
        self.stop(PCE)?;
        self.site.etcd_members = members;
        for node in names.iter().chain(&PCES) {
            fs::create_dir(self.folder_of(node)).with_context(|| format!("the name {node} is taken"))?;
            self.start(node)?;
        }
        let [first, second] = [0, 1].map(service::endpoint);
        let both = format!("pce = [{{ address = '{first}' }}, {{ address = '{second}' }}]");
        self.routers.keys().try_for_each(|router| self.reconfigure(router, &both))?;
        self.publish()
    }

    /// Starts a node again.
    pub fn start(&mut self, node: &str) -> Result<()> {
        self.start_with(node, &[self.service(node).map_or_else(|| program("bierd"), Service::program)?])
    }

    /// Like `start`, with other words in place of the program's path: `taskset -c 0 bierd`, say.
    pub fn start_with(&mut self, node: &str, words: &[impl AsRef<OsStr>]) -> Result<()> {
        let (program, arguments) = words.split_first().context("the command is empty")?;
        let mut command = Command::new(program);
        command.args(arguments);
        let _hugepages = self.service(node).is_none().then(turn_at_hugepages).transpose()?;
        self.launch(node, command)?;
        self.wait_until_ready(node)
    }

    /// Sends SIGTERM, and fails unless the node then exits with 0.
    pub fn stop(&mut self, node: &str) -> Result<()> {
        self.signal(node, Signal::SIGTERM)?;
        self.expect_clean_exit(node)
    }

    /// Sends SIGKILL, and waits for the node's end.
    pub fn kill(&mut self, node: &str) -> Result<()> {
        self.signal(node, Signal::SIGKILL)?;
        self.reap(node).map(drop)
    }

    pub fn signal(&self, node: &str, signal: Signal) -> Result<()> {
        Ok(kill(self.pid(node)?, signal)?)
    }

    pub fn pid(&self, node: &str) -> Result<Pid> {
        let process = self.processes.get(node).with_context(|| format!("{node} is not running"))?;
        Ok(Pid::from_raw(process.id().try_into()?))
    }

    /// Fails, with its last words, if a node has ended unasked.
    pub fn check(&mut self) -> Result<()> {
        for (node, process) in &mut self.processes {
            if let Some(status) = process.try_wait()? {
                let node = node.clone();
                self.processes.remove(&node);
                bail!("{node} ended ({status}):\n{}", self.last_words(&node));
            }
        }
        Ok(())
    }

    /// Stops every node, and fails if one did not end cleanly.
    pub fn down(mut self) -> Result<()> {
        self.check()?;
        let nodes: Vec<_> = self.processes.keys().cloned().collect();
        nodes.iter().try_for_each(|node| self.signal(node, Signal::SIGTERM))?;
        nodes.iter().try_for_each(|node| self.expect_clean_exit(node))
    }

    /// All that a node has logged, through each of its starts.
    pub fn log(&self, node: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.folder_of(node).join("log")).unwrap_or_default()).into_owned()
    }

    fn last_words(&self, node: &str) -> String {
        let log = self.log(node);
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(60)..].join("\n")
    }

    /// Writes a router's file. One that was planned for this lab stays as it is, byte for byte.
    fn install(&self, file: &mut RouterFile, core: usize) -> Result<()> {
        let (socket, router) = (self.socket_of(&file.name), file.section("router")?);
        match router.get("socket").and_then(Value::as_str) {
            Some(own) if Path::new(own).starts_with(&self.folder) => symlink(own, socket)?,
            _ => _ = router.insert("socket".into(), socket.display().to_string().into()),
        }
        if self.has_pce() {
            let address = PCE_ENDPOINT.to_string();
            file.table.extend(toml::toml! { pce = [{ address = address }] });
        }
        if !file.fits_as_it_is() {
            file.section("dpdk")?.entry("cores").or_insert(vec![core as i64].into());
            file.section("dpdk")?.entry("hugepages").or_insert("off".into());
        }
        Ok(fs::write(self.config_of(&file.name), file.text())?)
    }

    fn launch(&mut self, node: &str, mut command: Command) -> Result<()> {
        ensure!(!self.processes.contains_key(node), "{node} is running already");
        let (service, config) = (self.service(node), self.config_of(node));
        command.args(service.into_iter().flat_map(|it| it.arguments(self.etcd_members)));
        match service {
            Some(Service::Etcd(_)) => {}
            Some(_) => {
                command.args(&self.pce_options).arg("--socket").arg(self.socket_of(node));
                command.arg("--domain").arg(config);
            }
            None => _ = command.arg("--config").arg(config),
        }
        let log = File::options().create(true).append(true).open(self.folder_of(node).join("log"))?;
        command.current_dir(&self.folder);
        // In a group of its own, Ctrl-C reaches only the lab, which stops the nodes in good order.
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).process_group(0);
        let process = self.node(node)?.spawn(&mut command)?;
        self.processes.insert(node.to_owned(), process);
        Ok(())
    }

    fn wait_until_ready(&mut self, node: &str) -> Result<()> {
        let question = match self.service(node) {
            // It answers nothing before most members run, and the PCEs wait for it.
            Some(Service::Etcd(_)) => return Ok(()),
            Some(_) => "show sessions",
            None => "show ports",
        };
        wait_for(&format!("{node} to start"), || {
            self.check()?;
            Ok(UnixStream::connect(self.socket_of(node)).is_ok() && self.ctl(node, question).is_ok())
        })?;
        let ports = self.routers.get(node).into_iter().flat_map(|router| &router.ports);
        ports
            .filter(|port| port.driver == Driver::Tap)
            .try_for_each(|port| self.node(node)?.wait_for_carrier(&port.interface))
    }

    /// A router that started late has looked dead to its neighbors, and the PCE is slower than they to forget.
    fn wait_for_links(&self) -> Result<()> {
        wait_for("the PCE to have every link up", || {
            Ok(self
                .ctl(PCE, "show links")?
                .as_array()
                .into_iter()
                .flatten()
                .all(|link| link["state"] == "up"))
        })
    }

    fn expect_clean_exit(&mut self, node: &str) -> Result<()> {
        let status = self.reap(node)?;
        // etcd shuts down, and then lets the signal end it.
        let is_etcd = matches!(self.service(node), Some(Service::Etcd(_)));
        let is_clean = status.success() || is_etcd && status.signal() == Some(Signal::SIGTERM as i32);
        ensure!(is_clean, "{node} did not stop cleanly ({status}):\n{}", self.last_words(node));
        Ok(())
    }

    fn reap(&mut self, node: &str) -> Result<ExitStatus> {
        let process = self.processes.get_mut(node).with_context(|| format!("{node} is not running"))?;
        wait_for(&format!("{node} to stop"), || Ok(process.try_wait()?.is_some()))?;
        let status = process.wait()?;
        self.processes.remove(node);
        Ok(status)
    }
}

impl Deref for Lab {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // Whatever error is taking the lab down, a node's death is likely to be its cause.
        if let Err(ended) = self.check() {
            eprintln!("{ended:#}");
        }
        for (node, mut process) in mem::take(&mut self.processes) {
            if thread::panicking() {
                eprintln!("--- {node}'s log\n{}", self.last_words(&node));
            }
            let _ = process.kill().and_then(|()| process.wait());
        }
    }
}
