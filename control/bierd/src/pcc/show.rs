//! What the PCC has to say in `show pce` and `show trees`.

use std::sync::Arc;

use bier::BitSet;
use bierd_api::{Lsp, Origin, Pce, PceState, TreeState};
use pcep::Counters;
use pcep::pcc::{Control, Problem};
use pcep_net::Link;

use super::{Client, Peer};
use crate::trees::TreeSpec;

impl Client {
    pub(crate) fn pces(&self) -> Vec<Pce> {
        let state = self.state.borrow();
        let row = |peer: &Peer| {
            let (address, link) = (peer.target.address, peer.link());
            let Counters { received, sent, errors_received, errors_sent } = peer.counters();
            let is_leader = state.pcc.leader().is_some_and(|(pce, _)| pce == address);
            Pce {
                address,
                state: match link {
                    None => PceState::Connecting,
                    Some(_) if state.pcc.is_synchronising(address) => PceState::Synchronising,
                    Some(_) => PceState::Up,
                },
                security: peer.target.security.to_string(),
                uptime: peer.session.as_ref().map(|(_, since)| since.elapsed().as_secs()),
                capabilities: link.map(|link| capabilities(link, is_leader)).unwrap_or_default(),
                delegated: state
                    .pcc
                    .trees()
                    .filter(|tree| tree.control() == Control::Delegated(address))
                    .count(),
                sessions: peer.sessions,
                received,
                sent,
                errors_received,
                errors_sent,
                backlog: peer.link().map_or(0, |link| link.backlog()),
                last_failure: peer.failure.clone(),
                last_error: state.pcc.last_error(address).map(str::to_owned),
            }
        };
        state.peers.iter().map(row).collect()
    }

    /// At most `most` of the trees that have no path, and so are not among the router's.
    pub(crate) fn pathless(&self, most: usize) -> Vec<Arc<str>> {
        let state = self.state.borrow();
        state
            .pcc
            .trees()
            .filter(|record| !record.forwards())
            .take(most)
            .map(|record| record.name().into())
            .collect()
    }

    /// Of such a tree.
    pub(crate) fn spec(&self, name: &Arc<str>) -> Option<TreeSpec> {
        self.state.borrow().pcc.tree(name).map(|record| TreeSpec {
            pair: None,
            name: name.clone(),
            origin: if record.is_initiated() { Origin::Pce } else { Origin::Config },
            sub_domain: record.table().0,
            bsl: record.table().1,
            bits: BitSet::default(),
            flows: record.flows().into(),
            ttl: record.ttl(),
        })
    }

    pub(crate) fn count_pathless(&self) -> usize {
        self.state.borrow().pcc.trees().filter(|record| !record.forwards()).count()
    }

    pub(crate) fn lsp(&self, tree: &str) -> Lsp {
        let state = self.state.borrow();
        let Some(record) = state.pcc.tree(tree) else { return Lsp::default() };
        Lsp {
            state: match (record.forwards(), record.control(), record.problem()) {
                (true, Control::Local | Control::Delegated(_), _) => TreeState::Up,
                (true, Control::Orphan { .. }, _) => TreeState::Orphan,
                (true, ..) => TreeState::Outdated,
                (false, _, Some(Problem::NoPath { .. })) => TreeState::NoPath,
                (false, _, Some(Problem::Rejected(_) | Problem::Unfit(_))) => TreeState::Refused,
                (false, _, Some(Problem::Unanswered) | None) => TreeState::Waiting,
            },
            plsp_id: Some(record.plsp_id()),
            delegated_to: if let Control::Delegated(pce) = record.control() { Some(pce) } else { None },
            leaves: record.leaves().to_vec(),
            problem: record.problem().map(Problem::to_string),
        }
    }
}

fn capabilities(link: &Link, is_leader: bool) -> Vec<String> {
    let (agreed, extensions) = (link.capabilities(), link.extensions());
    let all = [
        ("report", agreed.can_report_trees()),
        ("update", agreed.can_update_trees()),
        ("initiate", agreed.can_initiate_trees()),
        ("flowspec", agreed.flowspec),
        ("link-state", extensions.link_state),
        ("tables", extensions.tables),
        ("path-protection", extensions.path_protection),
        ("reverse-bits", extensions.reverse_bits),
        ("members", extensions.members),
        ("terms", extensions.terms),
        ("leader", is_leader),
    ];
    all.into_iter().filter(|(_, has)| *has).map(|(name, _)| name.to_owned()).collect()
}
