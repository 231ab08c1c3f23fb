//! What each session has been told, and what its PCE has said.

use std::mem::{replace, take};
use std::net::SocketAddr;
use std::time::Instant;

use bierd_config::{Config, FullConfig};
use pcep::pcc::Pcc;
use pcep::topology::{Report, Reporter};

use crate::members::Members;
use crate::numbers::Numbers;
use crate::topology::{PortState, Topology};
use crate::withheld::{Withheld, Withholding};

#[derive(Default)]
pub struct Reports {
    sessions: Vec<Session>,
    ports: Vec<PortState>,
    numbers: Numbers,
    /// Whether some PCE may not know the ports and tables as they are.
    has_topology_news: bool,
    /// When what the PCEs have withheld is delivered again, as their trees go, unless one returns.
    abandoned_at: Option<Instant>,
}

struct Session {
    pce: SocketAddr,
    reporter: Reporter,
    knows_members: bool,
    /// The highest term that it has been told.
    term: u64,
    withheld: Withheld,
}

impl Reports {
    pub fn set_ports(&mut self, config: &Config, ports: Vec<PortState>) {
        self.ports = ports;
        self.reconfigure(config);
    }

    pub fn reconfigure(&mut self, config: &Config) {
        let numbers = Numbers::new(config, &self.ports);
        self.sessions.retain(|session| config.pces.iter().any(|pce| pce.address == session.pce));
        self.sessions.iter_mut().for_each(|session| session.knows_members &= numbers == self.numbers);
        (self.numbers, self.has_topology_news) = (numbers, true);
    }

    pub fn connected(&mut self, pce: SocketAddr) {
        self.disconnected(pce);
        let (reporter, withheld) = Default::default();
        self.sessions.push(Session { pce, reporter, knows_members: false, term: 0, withheld });
        self.has_topology_news = true;
    }

    pub fn disconnected(&mut self, pce: SocketAddr) {
        self.sessions.retain(|session| session.pce != pce);
    }

    /// Takes a PCE's term, or its word on what to withhold.
    #[must_use]
    pub fn hear(
        &mut self,
        (pce, report): (SocketAddr, Report),
        config: &Config,
        pcc: &mut Pcc,
        members: &Members,
        now: Instant,
    ) -> Vec<Withholding> {
        let session = self.sessions.iter_mut().find(|session| session.pce == pce);
        let Some((session, known)) = session.zip(config.pces.iter().find(|it| it.address == pce)) else {
            return Vec::new();
        };
        match report {
            Report::Members(orders) if pcc.leader().is_none_or(|(leader, _)| leader == pce) => {
                return session.withheld.take(orders, &self.numbers, members);
            }
            Report::Term(term) => {
                pcc.take_term(pce, term, known.topology_code_points.old_term(), now);
                (session.term, session.withheld) = (term, Withheld::default());
            }
            _ => {}
        }
        Vec::new()
    }

    /// When [`tick`](Self::tick) next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        self.abandoned_at
    }

    /// Call it by the deadline, and after any session has ended.
    #[must_use]
    pub fn tick(&mut self, config: &Config, members: &Members, now: Instant) -> Vec<Withholding> {
        if !self.sessions.is_empty() || members.withheld().next().is_none() {
            self.abandoned_at = None;
        } else if config.pces.is_empty() || self.abandoned_at.take_if(|at| *at <= now).is_some() {
            return members.withheld().map(|(lan, flow)| (lan, flow, false)).collect();
        } else if self.abandoned_at.is_none() {
            self.abandoned_at = config.pcep.state_timeout.and_then(|it| now.checked_add(it));
        }
        Vec::new()
    }

    /// Tells each PCE what it has yet to hear of the leader, the topology and the members. Call it before the
    /// PCC's outbox is sent, so that the marker after the last tree means that all is known.
    pub fn tell(
        &mut self,
        config: &FullConfig,
        pcc: &Pcc,
        members: &mut Members,
        mut send: impl FnMut(SocketAddr, &Report),
    ) {
        let topology = (take(&mut self.has_topology_news) && !self.sessions.is_empty())
            .then(|| Topology::new(config, &self.ports, &self.numbers.0));
        let (term, changes) = (pcc.leader().map_or(0, |(_, term)| term), self.numbers.changes(members));
        for Session { pce, reporter, knows_members, term: told, .. } in &mut self.sessions {
            if replace(told, term) != term && term > 0 {
                send(*pce, &Report::Term(term));
            }
            topology.iter().flat_map(|topology| topology.news(reporter)).for_each(|it| send(*pce, &it));
            match replace(knows_members, true) {
                true => changes.iter().for_each(|changes| send(*pce, changes)),
                false => send(*pce, &self.numbers.all(members)),
            }
        }
    }
}
