//! The router as a PCC: joins its PCEP sessions, the [`Pcc`]'s logic and the router's trees.

mod listing;
mod plan;
mod show;
mod trees;

use std::cell::RefCell;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bier::{Bit, Bsl};
use bierd_reports::Reports;
use pcep::pcc::Pcc;
use pcep::topology::{Report, ReverseBits};
use pcep::{Annex, CloseReason, Counters, Offer};
use pcep_net::{Event, Heard, Link, Speaker, Target};
use tokio::sync::{Notify, watch};
use tokio::time::sleep_until;

use self::listing::{Amendment, Listing};
pub(crate) use self::plan::Plan;
use self::trees::Editor;
use crate::links::LinkStates;
use crate::router::Router;
use crate::trees::Difference;

/// Orders that are waiting share one table swap, but the first waits no longer than this for it.
const BATCH_TIME: Duration = Duration::from_millis(5);
/// The reports of a reload's trees wait while a PCE has so many bytes to read.
const LISTING_BACKLOG: usize = 256 << 10;

pub(crate) struct Client {
    state: RefCell<State>,
    news: Notify,
}

struct State {
    pcc: Pcc,
    /// In order of preference.
    peers: Vec<Peer>,
    must_redial: bool,
    reports: Reports,
    listing: Listing,
}

struct Peer {
    target: Target,
    offer: Offer,
    /// The session, and when it came up.
    session: Option<(Link, Instant)>,
    /// Its last word, which outlasts the session.
    reverse_bits: Option<ReverseBits>,
    /// Why the last session ended, or the last attempt failed.
    failure: Option<String>,
    sessions: u64,
    /// Of the sessions that have ended.
    earlier: Counters,
}

impl Client {
    pub(crate) fn new(plan: Plan, router: &mut Router) -> Self {
        let state = State {
            pcc: Pcc::new(plan.settings.clone()),
            peers: Vec::new(),
            must_redial: false,
            reports: Reports::default(),
            listing: Listing::default(),
        };
        let client = Self { state: state.into(), news: Notify::new() };
        client.configure(plan, &[], router);
        client
    }

    /// Follows the router's own reconfiguration. The caller publishes before it next awaits.
    pub(crate) fn configure(&self, plan: Plan, differences: &[Difference], router: &mut Router) {
        let State { pcc, peers, must_redial, reports, listing } = &mut *self.state.borrow_mut();
        // A router that has never had a PCE need not list its trees twice.
        if plan.targets.is_empty() && !listing.has_begun() {
            return;
        }
        let addresses: Vec<_> = plan.targets.iter().map(|(target, _)| target.address).collect();
        let Amendment { removed, trees } = listing.follow(router, differences);
        pcc.amend(plan.settings, &addresses, &removed, trees, &mut Editor::new(router), Instant::now());

        let mut before = std::mem::take(peers);
        for (target, offer) in plan.targets {
            peers.push(match before.iter().position(|peer| peer.target.address == target.address) {
                Some(at) => Peer { target, offer, ..before.swap_remove(at) },
                None => Peer {
                    target,
                    offer,
                    session: None,
                    reverse_bits: None,
                    failure: None,
                    sessions: 0,
                    earlier: Counters::default(),
                },
            });
        }
        before.iter().filter_map(Peer::link).for_each(|link| link.close(CloseReason::UNEXPLAINED));
        reports.reconfigure(router.config());
        *must_redial = true;
        self.wake();
    }

    /// Has it tell the PCEs what has changed.
    pub(crate) fn wake(&self) {
        self.news.notify_one();
    }

    /// The two bits of each link that has two, by the preferred PCE that has spoken of this table.
    pub(crate) fn reverse_bits(&self, sub_domain: u8, bsl: Bsl) -> Option<Vec<[Bit; 2]>> {
        let state = self.state.borrow();
        let mut told = state.peers.iter().filter_map(|peer| peer.reverse_bits.as_ref());
        told.find(|it| (it.sub_domain, it.bsl) == (sub_domain, bsl)).map(|it| it.pairs.clone())
    }

    pub(crate) async fn run(
        &self,
        speaker: &mut Speaker,
        router: &RefCell<Router>,
        mut links: watch::Receiver<LinkStates>,
    ) -> Infallible {
        links.mark_changed();
        loop {
            let deadline = self.state.borrow().deadline();
            let event = tokio::select! {
                event = speaker.hear() => Some(event),
                Ok(()) = links.changed() => {
                    links.mark_changed();
                    None
                }
                () = self.news.notified() => None,
                () = sleep_until(deadline.unwrap_or_else(Instant::now).into()), if deadline.is_some() => None,
            };
            if links.has_changed().unwrap_or(false) {
                let ports = links.borrow_and_update().ports.clone();
                self.state.borrow_mut().reports.set_ports(router.borrow().config(), ports);
            }
            self.state.borrow_mut().turn(event, speaker, &mut router.borrow_mut());
            if self.state.borrow().may_list() {
                self.wake();
            }
            // A PCE that never pauses must not keep the other tasks of this thread waiting.
            tokio::task::yield_now().await;
        }
    }
}

impl State {
    fn deadline(&self) -> Option<Instant> {
        self.pcc.deadline().into_iter().chain(self.reports.deadline()).min()
    }

    fn links(&self) -> impl Iterator<Item = &Link> {
        self.peers.iter().filter_map(Peer::link)
    }

    fn may_list(&self) -> bool {
        self.listing.is_behind() && self.links().all(|link| link.backlog() < LISTING_BACKLOG)
    }

    /// Nothing is said of a tree until the workers can see it.
    fn turn(&mut self, mut next: Option<Heard>, speaker: &mut Speaker, router: &mut Router) {
        let (mut editor, now) = (Editor::new(router), Instant::now());
        if self.may_list() {
            let Amendment { removed, trees } = self.listing.next_slice(editor.peek());
            self.pcc.amend_trees(&removed, trees, &mut editor);
        }
        // A first session's synchronisation is to have all trees (RFC 8231 §5.6).
        if self.must_redial && (!self.listing.is_behind() || self.links().next().is_some()) {
            self.must_redial = false;
            speaker.dial_offering(self.peers.iter().map(|peer| (peer.target.clone(), peer.offer)));
        }
        while let Some(heard) = next {
            match heard {
                Heard::Base(event) => self.handle(event, speaker.annex(), &mut editor, now),
                Heard::Topology(pce, report) => self.take(pce, report, &mut editor, now),
                _ => {}
            }
            next = if now.elapsed() < BATCH_TIME { speaker.try_hear() } else { None };
        }
        self.pcc.tick(&mut editor, now);
        editor.withhold(self.reports.tick(editor.peek().config(), editor.peek().members(), now));
        editor.publish();

        let (config, members) = router.config_and_members();
        self.reports.tell(config, &self.pcc, members, |pce, report| {
            let links = self.peers.iter().filter_map(Peer::link);
            links.filter(|link| link.peer() == pce).for_each(|link| link.send_topology(report));
        });
        for (pce, message, annex) in self.pcc.take_annexed_outbox() {
            if let Some(link) = self.peer(pce).and_then(|peer| peer.link()) {
                link.send_annexed(&message, annex);
            }
        }
        let has_more = |link: &&Link| {
            (self.listing.is_behind() && link.backlog() >= LISTING_BACKLOG)
                || self.pcc.is_synchronising(link.peer())
        };
        self.links().filter(has_more).for_each(Link::tell_when_drained);
    }

    fn take(&mut self, pce: SocketAddr, report: Report, editor: &mut Editor, now: Instant) {
        match (report, self.peer(pce)) {
            (Report::ReverseBits(part), Some(peer)) => {
                peer.reverse_bits.get_or_insert(ReverseBits::new(part.sub_domain, part.bsl)).apply(part);
            }
            (report, _) => {
                let (config, members) = (editor.peek().config(), editor.peek().members());
                editor.withhold(self.reports.hear((pce, report), config, &mut self.pcc, members, now));
            }
        }
    }

    fn handle(&mut self, event: Event, annex: Annex, editor: &mut Editor, now: Instant) {
        match event {
            Event::Message(pce, message) => self.pcc.handle_annexed(pce, message, annex, editor, now),
            Event::Drained(pce) => self.pcc.synchronise(pce, now),
            Event::Up(link) => {
                self.pcc.connected(link.peer(), link.capabilities().clone(), now);
                let pce = link.peer();
                match self.peer(pce) {
                    Some(peer) => {
                        (peer.session, peer.sessions) = (Some((link, now)), peer.sessions + 1);
                        self.reports.connected(pce);
                    }
                    None => link.close(CloseReason::UNEXPLAINED),
                }
            }
            Event::Down(pce, failure) => {
                self.pcc.disconnected(pce, now);
                self.reports.disconnected(pce);
                if let Some(peer) = self.peer(pce) {
                    (peer.earlier, peer.session, peer.failure) =
                        (peer.counters(), None, Some(failure.to_string()));
                }
            }
        }
    }

    fn peer(&mut self, address: SocketAddr) -> Option<&mut Peer> {
        self.peers.iter_mut().find(|peer| peer.target.address == address)
    }
}

impl Peer {
    fn link(&self) -> Option<&Link> {
        self.session.as_ref().map(|(link, _)| link)
    }

    /// Of all its sessions.
    fn counters(&self) -> Counters {
        let (earlier, present) = (self.earlier, self.link().map(Link::counters).unwrap_or_default());
        Counters {
            received: earlier.received + present.received,
            sent: earlier.sent + present.sent,
            errors_received: earlier.errors_received + present.errors_received,
            errors_sent: earlier.errors_sent + present.errors_sent,
        }
    }
}
