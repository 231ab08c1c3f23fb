//! The operator's ways in: the control socket, and the endpoint for metrics.

mod load;
mod metrics;
mod probe;
mod show;

use std::convert::Infallible;
use std::future::pending;
use std::io;

use anyhow::Result;
use bier_ops::socket::{self, Replies};
use bierd_api::{Reloaded, Request, Topic};
use bierd_config::Config;

use self::load::Loads;
use crate::daemon::Daemon;
use crate::hosts;

pub(crate) struct Endpoints {
    socket: socket::Server,
    metrics: Option<bier_ops::metrics::Server>,
}

impl Endpoints {
    pub(crate) fn bind(config: &Config) -> Result<Self> {
        let socket = socket::Server::bind(&config.router.socket)?;
        Ok(Self { socket, metrics: config.metrics.map(bier_ops::metrics::Server::bind).transpose()? })
    }

    pub(crate) async fn serve(self, daemon: &Daemon) -> io::Result<Infallible> {
        let loads = Loads::default();
        let handle = async |request, replies: &mut Replies| answer(daemon, &loads, request, replies).await;
        let scrapes = async {
            match self.metrics {
                Some(server) => server.serve(|| metrics::render(daemon)).await,
                None => pending().await,
            }
        };
        tokio::select! {
            failure = self.socket.serve(handle) => failure,
            failure = scrapes => failure,
            never = loads.measure(daemon) => match never {},
        }
    }
}

async fn answer(daemon: &Daemon, loads: &Loads, request: Request, replies: &mut Replies) -> Result<()> {
    match request {
        Request::Show(Topic::Ports) => replies.send(&show::ports(daemon)).await?,
        Request::Show(Topic::Drops) => replies.send(&show::drops(daemon)).await?,
        Request::Show(Topic::Bift) => replies.send(&show::bift(daemon)).await?,
        Request::Show(Topic::Trees) => replies.send(&show::trees(daemon, usize::MAX)).await?,
        Request::Show(Topic::Pce) => replies.send(&daemon.pcc.pces()).await?,
        Request::Show(Topic::Workers) => replies.send(&show::workers(daemon, loads)).await?,
        Request::Show(Topic::Pools) => replies.send(&show::pools(daemon)).await?,
        Request::Show(Topic::Neighbors) => replies.send(&hosts::show::neighbors(daemon)).await?,
        Request::Show(Topic::Groups) => replies.send(&hosts::show::groups(daemon)).await?,
        Request::Show(Topic::Queriers) => replies.send(&hosts::show::queriers(daemon)).await?,
        Request::TreePackets => replies.send(&show::tree_packets(daemon)).await?,
        Request::Reload => replies.send(&Reloaded { changes: daemon.reload()? }).await?,
        Request::Trace(filter) => probe::stream::<dataplane::Trace>(daemon, filter, replies).await?,
        Request::Capture(filter) => probe::stream::<dataplane::Captured>(daemon, filter, replies).await?,
    }
    Ok(())
}
