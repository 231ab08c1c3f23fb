//! `bier-pce serve`: its options, and starting and stopping.

mod daemon;
mod election;
mod etcd;
mod journal;
mod metrics;
mod store;
mod tls;
mod transfer;
mod web;

use std::future::pending;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use bier_ops::{LogArgs, TextFile, socket, systemd};
use pcep::{CodePoints, Extensions, Offer, Open, Profile, SetupType, topology};
use pcep_net::{Md5Settings, Security, Speaker, TlsSettings};
use serde::Deserialize;
use tokio::signal::unix::{SignalKind, signal};

use self::daemon::{Daemon, IdentityCheck, read_domain};
use self::election::Election;
use self::etcd::{Etcd, EtcdArgs};
use self::journal::Journal;
use self::store::Store;
pub(crate) use self::transfer::Transfer;
use self::web::WebArgs;
use crate::controller::{Controller, Edit, Intent, Policy};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The domain.toml that `plan` wrote; SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    domain: PathBuf,
    /// Where to take PCEP sessions
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:4189")]
    listen: SocketAddr,
    /// Where the operator's trees are kept [default: bier-pce.state beside the domain]
    #[arg(long, value_name = "FILE", conflicts_with = "members")]
    state: Option<PathBuf>,
    /// The same, but it yields to --state and --etcd; for service units
    #[arg(long, value_name = "FILE")]
    default_state: Option<PathBuf>,
    /// A TOML file with [tls], [[md5]], [code-points] and [topology-code-points]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Serve Prometheus metrics at /metrics here
    #[arg(long, value_name = "ADDRESS:PORT")]
    metrics: Option<SocketAddr>,
    /// The most seconds between our messages to a router; 0 for no keepalives
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    keepalive: u8,
    /// Also take sessions from segment-routing PCCs, such as FRR's pathd; their LSPs are only counted
    #[arg(long)]
    accept_sr: bool,
    /// Do not remove initiated trees that are not delegated to this PCE; for use beside another PCE
    #[arg(long)]
    leave_orphans: bool,
    /// If the store is missing or empty, take the trees that routers have into it, and do not remove them
    #[arg(long, overrides_with_all = ["adopt", "no_adopt"])]
    adopt: bool,
    /// Undo an earlier --adopt
    #[arg(long, overrides_with = "adopt")]
    no_adopt: bool,
    /// Let a peer be only a router whose prefix is an IP address in its TLS certificate
    #[arg(long, requires = "config")]
    check_identity: bool,
    /// Close a session whose reports would take more memory than this
    #[arg(long, value_name = "MIB", default_value_t = 1024)]
    max_session_state: u32,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    web: WebArgs,
    #[command(flatten)]
    etcd: EtcdArgs,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Config {
    tls: Option<TlsSettings>,
    md5: Vec<Md5Settings>,
    code_points: CodePoints,
    topology_code_points: topology::CodePoints,
}

impl Args {
    pub(crate) fn run(self, socket: &Path) -> Result<()> {
        self.log.init();
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(self.serve(socket))
    }

    async fn serve(self, socket: &Path) -> Result<()> {
        let [mut hangup, mut interrupt, mut terminate] = [
            signal(SignalKind::hangup())?,
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        ];
        let domain = read_domain(&self.domain)?;
        let (profile, offer, security) = self.protocol()?;
        let etcd = (!self.etcd.members.is_empty()).then(|| Etcd::new(&self.etcd).map(Rc::new)).transpose()?;
        let (store, intent) = self.open_store(etcd.clone())?;
        let max_session_bytes = (self.max_session_state as usize).saturating_mul(1 << 20);
        let mut controller =
            Controller::new(domain, intent, Policy { leave_orphans: self.leave_orphans, max_session_bytes });
        if etcd.is_some() {
            controller.stand_by();
        }
        let (first, identity) = (self.first_edit(), self.check_identity.then(IdentityCheck::default));
        let daemon = Daemon::new(self.domain, controller, store, identity.clone());

        let mut speaker = Speaker::accepting_ranges();
        identity.into_iter().for_each(|check| speaker.screen(move |link| check.screen(link)));
        let protection = security.to_string();
        let bound = speaker.listen_offering(self.listen, profile, offer, security);
        let bound = bound.with_context(|| format!("cannot listen for PCEP on {}", self.listen))?;
        let scrapes = self.metrics.map(bier_ops::metrics::Server::bind).transpose()?;
        if let Some(scrapes) = &scrapes {
            tracing::info!("metrics on {}", scrapes.local_addr()?);
        }
        let web = self.web.bind()?;
        let name = own_name(bound, web.as_ref().map(|web| web.url()));
        let election = etcd.as_deref().map(|etcd| Election::new(etcd, &daemon, name, first));
        let operator = socket::Server::bind(socket)?;
        tracing::info!(security = %protection, "listening on {bound}");
        systemd::ready();

        let reloads = async {
            while hangup.recv().await.is_some() {
                if let Err(error) = daemon.reload().await {
                    tracing::error!("the old domain stays: {error:#}");
                }
            }
        };
        tokio::select! {
            never = daemon.run(&mut speaker) => match never {},
            never = daemon.adopt() => match never {},
            never = systemd::watchdog() => match never {},
            failed = operator.serve(async |call, replies| daemon.answer(call, replies).await) => match failed? {},
            failed = if_any(scrapes.map(|it| it.serve(|| daemon.metrics()))) => match failed? {},
            failed = if_any(web.map(|web| web.serve(&daemon))) => match failed? {},
            never = if_any(election.as_ref().map(Election::run)) => match never {},
            () = reloads => {}
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        systemd::stopping();
        if let Some(election) = election {
            election.resign().await;
        }
        speaker.shut_down().await;
        Ok(())
    }

    fn open_store(&self, etcd: Option<Rc<Etcd>>) -> Result<(Store, Intent)> {
        if let Some(etcd) = etcd {
            return Ok((Store::Etcd(etcd, None), Intent::default()));
        }
        let state = self.state.clone().or(self.default_state.clone());
        let state = state.unwrap_or_else(|| self.domain.with_file_name("bier-pce.state"));
        Journal::open_or_begin(&state, self.first_edit())
            .map(|(journal, intent)| (Store::File(journal), intent))
    }

    fn first_edit(&self) -> Option<Edit> {
        self.adopt.then_some(Edit::Adopting {})
    }

    fn protocol(&self) -> Result<(Profile, Offer, Security)> {
        let file = self.config.as_ref().map(TextFile::read).transpose()?;
        let Config { tls, md5, code_points, topology_code_points } =
            file.map(|file| file.parse_toml()).transpose()?.unwrap_or_default();
        ensure!(tls.is_some() || !self.check_identity, "--check-identity needs a [tls] table in --config");
        let folder = self.config.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let mut open = Open::pce(self.keepalive);
        open.setup_types.extend(self.accept_sr.then_some(SetupType::SEGMENT_ROUTING));
        let mut extensions = Extensions::ALL;
        extensions.terms = !self.etcd.members.is_empty();
        let offer = Offer::new(extensions, topology_code_points);
        Ok((Profile { open, code_points }, offer, Security::load(tls.as_ref(), &md5, folder)?))
    }
}

async fn if_any<T>(task: Option<impl Future<Output = T>>) -> T {
    match task {
        Some(task) => task.await,
        None => pending().await,
    }
}

/// What an operator needs to find this PCE.
fn own_name(pcep: SocketAddr, web: Option<&str>) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    format!("{} (PCEP on {pcep}{})", host.trim(), web.map(|url| format!(", {url}")).unwrap_or_default())
}
