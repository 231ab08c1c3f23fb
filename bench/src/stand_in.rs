//! A real PCE, and this process as all of its routers. Each has a PCEP session over loopback and the PCC of `bierd`,
//! and only notes the trees that it is given.

use std::cell::RefCell;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bier::Bit;
use futures_util::future::join_all;
use pcep::pcc::{Forwarding, Pcc, Settings};
use pcep::topology::Report;
use pcep::{Extensions, Offer, Open, Profile};
use pcep_net::{Event, Link, Speaker, Target};
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::process::{self, Process};

const PATIENCE: Duration = Duration::from_secs(600);

pub(crate) struct Domain {
    pub routers: Vec<Router>,
    pub links: Vec<PlannedLink>,
    folder: TempDir,
}

/// What is read of `domain.toml`.
#[derive(Deserialize)]
struct DomainFile {
    router: Vec<Router>,
    link: Vec<PlannedLink>,
}

#[derive(Deserialize)]
pub(crate) struct PlannedLink {
    pub ends: [String; 2],
    pub bits: [Bit; 2],
}

#[derive(Deserialize)]
pub(crate) struct Router {
    pub name: String,
    pub prefix: IpAddr,
    pub decap: Bit,
    #[serde(skip)]
    session: RefCell<Option<Link>>,
}

impl Domain {
    /// `options` are those of `bier-pce plan`.
    pub(crate) fn plan(topology: &Path, options: &str) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let mut plan = process::command(process::sibling("bier-pce")?);
        plan.arg("plan").arg(topology).args(options.split(' ')).arg("--out").arg(folder.path());
        Process::start("bier-pce", &mut plan)?.finish()?;
        let text = fs::read_to_string(folder.path().join("domain.toml"))?;
        let DomainFile { router: routers, link: links } =
            toml::from_str(&text).context("cannot read domain.toml")?;
        Ok(Self { routers, links, folder })
    }

    /// Starts a PCE with these lines in its state file, and does `work` once every router has a session.
    pub(crate) fn serve<T, F: Forwarding>(
        &self,
        state: impl Iterator<Item = Value>,
        forwarding: impl Fn() -> F,
        work: impl AsyncFnOnce(&Process) -> Result<T>,
    ) -> Result<T> {
        let folder = self.folder.path();
        let lines = [json!({ "bier-pce-state": 1 })].into_iter().chain(state).map(|line| format!("{line}\n"));
        fs::write(folder.join("bier-pce.state"), String::from_iter(lines))?;
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        let words = format!("serve --domain domain.toml --socket pce.sock --listen {address}");
        let mut serve = process::command(process::sibling("bier-pce")?);
        let mut pce = Process::start("bier-pce", serve.args(words.split(' ')).current_dir(folder))?;
        pce.wait_for("listen", |_| folder.join("pce.sock").exists().then_some(()))?;

        let routers = join_all(self.routers.iter().map(|router| router.run(address, forwarding())));
        let work = async {
            until("the sessions", || self.routers.iter().all(|it| it.session.borrow().is_some())).await?;
            work(&pce).await
        };
        let result = tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            tokio::select! {
                result = work => result,
                _ = routers => anyhow::bail!("the domain has no router"),
            }
        })?;
        pce.stop().map(|()| result)
    }
}

impl Router {
    pub(crate) fn report(&self, report: &Report) {
        self.session.borrow().iter().for_each(|link| link.send_topology(report));
    }

    async fn run(&self, pce: SocketAddr, mut forwarding: impl Forwarding) {
        let (prefix, redelegation_timeout) = (self.prefix, Duration::from_secs(30));
        let settings =
            Settings { prefix, bfr_id: 1, redelegation_timeout, state_timeout: None, max_trees: usize::MAX };
        let (mut pcc, mut speaker) = (Pcc::new(settings.clone()), Speaker::new());
        pcc.configure(settings, &[pce], Vec::new(), &mut forwarding, Instant::now());
        let open = Open { speaker: Some(prefix.to_string()), ..Open::pcc(30) };
        let profile = Profile { open, code_points: <_>::default() };
        let target = Target { address: pce, source: None, profile, security: <_>::default() };
        speaker.dial_offering([(target, Offer::new(Extensions::ALL, <_>::default()))]);
        loop {
            match speaker.next().await {
                Event::Up(link) => {
                    pcc.connected(pce, link.capabilities().clone(), Instant::now());
                    self.session.replace(Some(link));
                }
                Event::Message(_, message) => pcc.handle(pce, message, &mut forwarding, Instant::now()),
                Event::Drained(_) | Event::Down(..) => {}
            }
            if let Some(link) = &*self.session.borrow() {
                pcc.take_outbox().iter().for_each(|(_, message)| link.send(message));
            }
        }
    }
}

pub(crate) async fn until(what: &str, holds: impl Fn() -> bool) -> Result<()> {
    let start = Instant::now();
    while !holds() {
        ensure!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    Ok(())
}
