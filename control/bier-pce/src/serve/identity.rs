//! With `--check-identity`, a peer speaks only for the routers whose prefixes its certificate bears.

use std::net::IpAddr;

use pcep::Message;
use pcep::topology::Report;
use pcep_net::{Event, Heard, Link};

use crate::controller::Controller;

/// A prefix that a peer gives as its own and its certificate lacks, and how it gives it.
pub(super) fn false_claim(link: &Link, heard: &Heard, pce: &Controller) -> Option<(IpAddr, &'static str)> {
    let is_false = |prefix: &IpAddr| !link.is_certified_as(*prefix);
    let (prefix, how) = match heard {
        Heard::Base(Event::Up(_)) => {
            (pce.prefix_at_open(link.peer(), link.capabilities())?, "its speaker id or its address")
        }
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
