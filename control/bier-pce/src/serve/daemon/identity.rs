//! With `--check-identity`, a peer speaks only for the routers whose prefixes its certificate bears.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use pcep::topology::Report;
use pcep::{About, CloseReason, ErrorCode, Message, PcepError};
use pcep_net::{Event, Heard, Link};
use tracing::warn;

use super::Daemon;
use crate::controller::Controller;

#[derive(Clone, Default)]
pub(crate) struct IdentityCheck {
    refusals: Arc<AtomicU64>,
}

impl IdentityCheck {
    pub(super) fn refusals(&self) -> u64 {
        self.refusals.load(Ordering::Relaxed)
    }

    /// Judges an Open. A false one thus never takes the true router's place at the listener.
    pub(crate) fn screen(&self, link: &Link) -> Result<(), ErrorCode> {
        let claimed = link.capabilities().speaker.as_deref().and_then(|speaker| speaker.parse().ok());
        match claimed.filter(|prefix| !link.is_certified_as(*prefix)) {
            Some(prefix) => Err(self.refuse(link, prefix, "its speaker id")),
            None => Ok(()),
        }
    }

    /// Whether the controller may hear this. A peer that claims another's identity loses its session.
    pub(super) fn admits(&self, heard: &Heard, daemon: &Daemon) -> bool {
        let link = match heard {
            Heard::Base(Event::Up(link)) => Some(link.clone()),
            Heard::Base(Event::Message(peer, _)) | Heard::Topology(peer, _) => {
                daemon.links.borrow().get(peer).cloned()
            }
            _ => return true,
        };
        // What a refused peer had sent may still be waiting.
        let Some(link) = link else { return false };
        let peer = link.peer();
        if let Some((prefix, how)) = daemon.view(|pce| false_claim(&link, heard, pce)) {
            link.send(&Message::Error(PcepError::new(self.refuse(&link, prefix, how), About::Session)));
            link.close(CloseReason::UNEXPLAINED);
            daemon.links.borrow_mut().remove(&peer);
            daemon.drive(|controller| controller.session_down(peer));
            return false;
        }
        // A term is the only word that counts without being some router's.
        let is_term = matches!(heard, Heard::Topology(_, Report::Term(_)));
        if is_term && daemon.view(|pce| pce.router_at(peer).is_none()) {
            warn!(%peer, "refused a term: only a router of the domain may give one");
            self.refusals.fetch_add(1, Ordering::Relaxed);
            return false;
        }
        true
    }

    /// The error is that of RFC 8232 for a speaker id that cannot be used.
    fn refuse(&self, link: &Link, prefix: IpAddr, how: &str) -> ErrorCode {
        warn!(peer = %link.peer(), "refused: by {how} it claims to be {prefix}, which its certificate does not bear");
        self.refusals.fetch_add(1, Ordering::Relaxed);
        ErrorCode::INVALID_SPEAKER
    }
}

/// A prefix that a peer gives as its own and its certificate lacks, and how it gives it.
fn false_claim(link: &Link, heard: &Heard, pce: &Controller) -> Option<(IpAddr, &'static str)> {
    let is_false = |prefix: &IpAddr| !link.is_certified_as(*prefix);
    let (prefix, how) = match heard {
        Heard::Base(Event::Up(_)) => (pce.prefix_at_open(link.peer(), link.capabilities())?, "its address"),
        Heard::Base(Event::Message(_, Message::Report(report))) => {
            (report.lsp.identifiers?.prefix, "a report of a tree")
        }
        Heard::Base(Event::Message(_, Message::Request(request))) => {
            let named = request.lsp.as_ref().and_then(|lsp| lsp.identifiers).map(|it| it.prefix);
            let roots = request.path.leaves.iter().map(|leaves| leaves.root);
            (roots.chain(named).find(is_false)?, "a request for a tree")
        }
        Heard::Topology(_, Report::Tables(tables)) => (tables.prefix, "a report of its tables"),
        _ => return None,
    };
    is_false(&prefix).then_some((prefix, how))
}
