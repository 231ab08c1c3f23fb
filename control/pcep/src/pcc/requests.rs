//! Asking for the paths of trees that are configured by their leaves (RFC 8231 §5.8.2, RFC 8306).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tracing::warn;

use super::attributes::Attributes;
use super::record::add_removals;
use super::{Control, Forwarding, Pcc, Peer, Problem, Record};
use crate::{Capabilities, LeafKind, Leaves, Message, Notification, Path, Reply, Request, Route, SetupType};

/// The requests that may be unanswered at once.
const WINDOW: usize = 64;
const REPLY_WAIT: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LAST_RETRY: Duration = Duration::from_secs(60);
/// The longest that a PCE's word of overload holds requests back.
const MAX_OVERLOAD: Duration = Duration::from_secs(600);

impl Pcc {
    /// Sends as many requests as are wanted and allowed.
    pub(super) fn ask(&mut self, now: Instant) {
        while let Some(record) = self.trees.next_wanted().filter(|_| self.trees.open_requests() < WINDOW) {
            let Some(pce) = self.choose(computes) else { return };
            let id = record.wish().and_then(|wish| wish.unanswered).map(|(id, _)| id).unwrap_or_else(|| {
                self.last_request_id = self.last_request_id % u32::MAX + 1;
                self.last_request_id
            });
            let (plsp_id, request) = (record.plsp_id, self.request(id, record, pce));
            self.send(pce, Message::Request(request));
            self.trees.set_control(plsp_id, Control::Asked { pce, request: id, until: now + REPLY_WAIT });
        }
    }

    fn request(&self, id: u32, record: &Record, pce: SocketAddr) -> Request {
        let agreed = self.peer(pce).and_then(|peer| peer.session.as_ref());
        let leaves = record.wish().map(|wish| Leaves::new(LeafKind::Add, record.root, wish.leaves.clone()));
        Request {
            id,
            setup: SetupType::BierTe,
            p2mp: true,
            // RFC 8623 §6.3
            lsp: agreed.filter(|agreed| record.is_reportable(agreed)).map(|_| record.lsp(&self.settings)),
            path: Path {
                leaves: leaves.into_iter().collect(),
                objective: record.wish().map(|wish| wish.objective),
                objective_required: true,
                ..Path::default()
            },
        }
    }

    /// The tree whose open request a PCE has answered, in whatever way.
    fn answered(&mut self, by: SocketAddr, request: u32) -> Option<&mut Record> {
        self.peer_mut(by)?.is_silent = false;
        let record = self.trees.get_mut(self.trees.asked_by(request)?)?;
        matches!(record.control, Control::Asked { pce, .. } if pce == by).then_some(())?;
        record.wish_mut()?.unanswered = None;
        Some(record)
    }

    pub(super) fn take_rejection(&mut self, pce: SocketAddr, request: u32, problem: Problem, now: Instant) {
        if self.answered(pce, request).is_some() {
            self.request_failed(request, problem, now);
        }
    }

    pub(super) fn take_reply(
        &mut self,
        pce: SocketAddr,
        reply: Reply,
        forwarding: &mut impl Forwarding,
        now: Instant,
    ) {
        let Some(record) = self.answered(pce, reply.id) else { return };
        let (None, Some(Route::Tree(tree))) = (&reply.no_path, reply.path.route) else {
            let unreachable = reply.no_path.unwrap_or_default().unreachable;
            return self.request_failed(reply.id, Problem::NoPath { unreachable }, now);
        };
        let Some((leaves, flows)) = record.wish().map(|wish| (wish.leaves.clone(), wish.flows.clone()))
        else {
            return;
        };
        let (plsp_id, flows_before) = (record.plsp_id, record.flows.clone());
        if let Err(refusal) =
            record.check_table(&tree).and_then(|()| record.install(tree, flows, None, forwarding))
        {
            return self.request_failed(reply.id, Problem::Unfit(refusal.reason), now);
        }
        (record.leaves, record.attributes) = (leaves, Attributes::default());
        record.wish_mut().into_iter().for_each(|wish| (wish.failures, wish.is_overridden) = (0, false));
        self.trees.set_control(plsp_id, Control::Local);
        self.offer(plsp_id);
        self.report_with(plsp_id, None, |report| add_removals(report, &flows_before));
    }

    /// Each failure in a row doubles the wait before the next request.
    fn request_failed(&mut self, request: u32, problem: Problem, now: Instant) {
        let Some(record) = self.trees.asked_by(request).and_then(|id| self.trees.get_mut(id)) else { return };
        if record.problem() != Some(&problem) {
            warn!(tree = record.name(), "{problem}");
        }
        record.problem = Some(Box::new(problem));
        let plsp_id = record.plsp_id;
        let Some(wish) = record.wish_mut() else { return };
        let wait = FIRST_RETRY.saturating_mul(2u32.saturating_pow(wish.failures)).min(LAST_RETRY);
        wish.failures = wish.failures.saturating_add(1);
        self.trees.set_control(plsp_id, Control::Resting { until: now + wait });
    }

    /// A PCE is asked twice, and then the next one is. When all are silent, the round starts again.
    pub(super) fn request_timed_out(&mut self, plsp_id: u32, now: Instant) {
        let Some(record) = self.trees.get_mut(plsp_id) else { return };
        let Control::Asked { pce, request, .. } = record.control else { return };
        let before = record.wish_mut().and_then(|wish| wish.unanswered.replace((request, pce)));
        self.cancel_request(plsp_id);
        self.request_failed(request, Problem::Unanswered, now);
        if before != Some((request, pce)) {
            return;
        }
        self.peer_mut(pce).into_iter().for_each(|peer| peer.is_silent = true);
        match self.choose(|peer, agreed| computes(peer, agreed) && !peer.is_silent) {
            Some(_) => self.trees.set_control(plsp_id, Control::Wanted),
            None => self.peers.iter_mut().for_each(|peer| peer.is_silent = false),
        }
    }

    /// Tells the PCE that the tree's open request, if it has one, needs no answer (RFC 5440 §7.14).
    pub(super) fn cancel_request(&mut self, plsp_id: u32) {
        let Some(record) = self.trees.get(plsp_id) else { return };
        let Control::Asked { pce, request, .. } = record.control else { return };
        let cancel = Notification { code: Notification::PCC_CANCELS, requests: vec![request], seconds: None };
        self.send(pce, Message::Notification(cancel));
    }

    /// What a PCE that is gone was asked is for the next one to try.
    pub(super) fn withdraw_requests(&mut self, gone: SocketAddr) {
        let was_asked = |record: &Record| matches!(record.control, Control::Asked { pce, .. } if pce == gone);
        for plsp_id in self.trees.select(was_asked) {
            self.trees.set_control(plsp_id, Control::Wanted);
        }
    }

    /// A PCE that has just come may know better than the last.
    pub(super) fn wake_resting(&mut self) {
        for plsp_id in self.trees.select(|record| matches!(record.control, Control::Resting { .. })) {
            self.trees.set_control(plsp_id, Control::Wanted);
        }
    }

    pub(super) fn take_notification(&mut self, pce: SocketAddr, notification: &Notification, now: Instant) {
        let overloaded_until = match notification.code {
            Notification::OVERLOADED => {
                let announced = notification.seconds.map(|seconds| Duration::from_secs(seconds.into()));
                Some(now + announced.unwrap_or(MAX_OVERLOAD).min(MAX_OVERLOAD))
            }
            Notification::NO_LONGER_OVERLOADED => None,
            Notification::PCE_CANCELS => {
                return notification
                    .requests
                    .iter()
                    .for_each(|id| self.take_rejection(pce, *id, Problem::Unanswered, now));
            }
            Notification::STATE_LIMIT => return self.complain(pce, "it can hold no more LSPs".into(), now),
            _ => return,
        };
        self.peer_mut(pce).into_iter().for_each(|peer| peer.overloaded_until = overloaded_until);
    }
}

fn computes(peer: &Peer, agreed: &Capabilities) -> bool {
    agreed.bier_te && peer.overloaded_until.is_none()
}
