//! The router's side: all of its state when a session starts, and from then on what has changed.

use std::collections::HashMap;

use bier::Mac;

use super::{Link, LinkState, Node, Report, Tables};

/// The node's LS-ID. Those of the links follow.
pub(crate) const NODE_ID: u64 = 1;

/// What one session has been told.
#[derive(Debug, Default)]
pub struct Reporter {
    node: Option<Node>,
    links: Vec<(u64, Link)>,
    links_ever: u64,
    tables: Option<Tables>,
}

impl Reporter {
    /// New links come first and withdrawals last, so that a report that takes several messages never
    /// makes a working port look deaf.
    pub fn link_state(&mut self, node: &Node, links: &[Link]) -> Option<Report> {
        let mut fresh = HashMap::<_, _>::from_iter(links.iter().map(|link| (station(link), link)));
        let is_gone = |(_, known): &mut (u64, Link)| {
            let is_same = fresh.get(&station(known)).is_some_and(|link| *link == known);
            !is_same || fresh.remove(&station(known)).is_none()
        };
        let gone = Vec::from_iter(self.links.extract_if(.., is_gone));
        let mut objects = Vec::new();
        for link in links {
            if let Some(link) = fresh.remove(&station(link)) {
                self.links_ever += 1;
                self.links.push((NODE_ID + self.links_ever, link.clone()));
                objects.push(LinkState::Link(NODE_ID + self.links_ever, link.clone()));
            }
        }
        match self.node.replace(node.clone()) {
            None => {
                objects.insert(0, LinkState::Node(node.clone()));
                objects.push(LinkState::EndOfSync);
            }
            Some(known) if known != *node => objects.push(LinkState::Node(node.clone())),
            Some(_) => {}
        }
        objects.extend(gone.into_iter().map(|(id, _)| LinkState::Withdrawn(id)));
        (!objects.is_empty()).then_some(Report::LinkState(objects))
    }

    pub fn tables(&mut self, tables: &Tables) -> Option<Report> {
        (self.tables.as_ref() != Some(tables))
            .then(|| Report::Tables(self.tables.insert(tables.clone()).clone()))
    }
}

/// What tells a link from all others of its router.
fn station(link: &Link) -> (u16, Mac, String, String) {
    (link.port, link.remote_mac, link.remote.clone(), link.remote_port.clone())
}
