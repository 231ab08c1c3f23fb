//! The operator's ways in: the control socket, and the endpoint for metrics.

mod load;
mod metrics;
mod probe;
mod protection;
mod request;
mod show;
mod view;

use std::convert::Infallible;
use std::future::pending;
use std::io;

use anyhow::{Result, bail};
use bier_oam::Method;
use bier_ops::socket::{self, Replies};
use bierd_api::{EchoRequest, Inquiry, ProtectionRequest, ProtectionTopic, Reloaded, Request, Topic};
use bierd_config::Config;

use self::load::Loads;
use self::request::AnyRequest;
pub(crate) use self::view::Parts;
use crate::hosts;
use crate::reload::Reloader;

pub(crate) struct Endpoints {
    socket: socket::Server,
    metrics: Option<bier_ops::metrics::Server>,
}

impl Endpoints {
    pub(crate) fn bind(config: &Config) -> Result<Self> {
        let socket = socket::Server::bind(&config.router.socket)?;
        Ok(Self { socket, metrics: config.metrics.map(bier_ops::metrics::Server::bind).transpose()? })
    }

    pub(crate) async fn serve(self, parts: Parts<'_>, reloader: &Reloader<'_>) -> io::Result<Infallible> {
        let loads = Loads::default();
        let handle = async |request, replies: &mut Replies| match request {
            AnyRequest::Router(request) => answer(parts, reloader, &loads, request, replies).await,
            AnyRequest::Protection(request) => answer_of_protection(parts, request, replies).await,
            AnyRequest::Echo(request) => answer_of_echoes(parts, request, replies).await,
        };
        let scrapes = async {
            match self.metrics {
                Some(server) => server.serve(|| parts.look(metrics::render)).await,
                None => pending().await,
            }
        };
        tokio::select! {
            failure = self.socket.serve(handle) => failure,
            failure = scrapes => failure,
            never = loads.measure(parts.router) => match never {},
        }
    }
}

async fn answer(
    parts: Parts<'_>,
    reloader: &Reloader<'_>,
    loads: &Loads,
    request: Request,
    replies: &mut Replies,
) -> Result<()> {
    match request {
        Request::Show(Topic::Ports) => replies.send(&parts.look(show::ports)).await?,
        Request::Show(Topic::Drops) => replies.send(&parts.look(show::drops)).await?,
        Request::Show(Topic::Bift) => replies.send(&parts.look(show::bift)).await?,
        Request::Show(Topic::Trees) => {
            let mut cursor = show::TreeCursor::default();
            replies.send_list(|| parts.look(|view| cursor.next_rows(view))).await?
        }
        Request::Show(Topic::Pce) => replies.send(&parts.pcc.pces()).await?,
        Request::Show(Topic::Workers) => replies.send(&parts.look(|view| show::workers(view, loads))).await?,
        Request::Show(Topic::Pools) => replies.send(&parts.look(show::pools)).await?,
        Request::Show(Topic::Neighbors) => replies.send(&parts.look(protection::neighbors)).await?,
        Request::Show(Topic::Groups) => {
            replies.send(&parts.look(|view| hosts::show::groups(view.router, view.hosts))).await?
        }
        Request::Show(Topic::Queriers) => {
            replies.send(&parts.look(|view| hosts::show::queriers(view.router, view.hosts))).await?
        }
        Request::TreePackets => replies.send(&parts.look(show::tree_packets)).await?,
        Request::Reload => replies.send(&Reloaded { changes: reloader.reload().await? }).await?,
        Request::Trace(filter) => probe::stream::<dataplane::Trace>(parts.router, filter, replies).await?,
        Request::Capture(filter) => {
            probe::stream::<dataplane::Captured>(parts.router, filter, replies).await?
        }
    }
    Ok(())
}

async fn answer_of_protection(
    parts: Parts<'_>,
    request: ProtectionRequest,
    replies: &mut Replies,
) -> Result<()> {
    use ProtectionRequest::Show;
    match request {
        Show(ProtectionTopic::Lldp) => replies.send(&parts.look(protection::lldp)).await?,
        Show(ProtectionTopic::Bypasses) => replies.send(&parts.look(protection::bypasses)).await?,
        Show(ProtectionTopic::Streams) => replies.send(&parts.look(protection::streams)).await?,
        _ => bail!("this bierd does not know the request {request:?}"),
    }
    Ok(())
}

async fn answer_of_echoes(parts: Parts<'_>, request: EchoRequest, replies: &mut Replies) -> Result<()> {
    let (method, inquiry) = match request {
        EchoRequest::Ping(it) => (Method::Ping { count: it.count.unwrap_or(Inquiry::COUNT) }, it),
        EchoRequest::Traceroute(inquiry) => (Method::Traceroute, inquiry),
        EchoRequest::CountEchoes => return Ok(replies.send(&parts.oam.counts()).await?),
        _ => bail!("this bierd does not know the request {request:?}"),
    };
    let echoes = tokio::select! {
        echoes = parts.oam.ask(parts.router, parts.pcc, method, &inquiry) => echoes?,
        () = replies.closed() => return Ok(()),
    };
    Ok(replies.send(&echoes).await?)
}
