//! Asking for the paths of trees that are configured by their leaves (RFC 8231 §5.8.2, RFC 8306).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tracing::warn;

use super::record::add_removals;
use super::{Control, Forwarding, Pcc, Problem, Record};
use crate::{LeafKind, Leaves, Message, Notification, Path, Reply, Request, Route, SetupType};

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
            let Some(pce) = self.choose(|peer, agreed| agreed.bier_te && peer.overloaded_until.is_none())
            else {
                return;
            };
            let id = self.last_request_id % u32::MAX + 1;
            let (plsp_id, request) = (record.plsp_id, self.request(id, record, pce));
            self.last_request_id = id;
            self.outbox.push((pce, Message::Request(request)));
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

    pub(super) fn take_reply(&mut self, reply: Reply, forwarding: &mut impl Forwarding, now: Instant) {
        let Some(record) = self.trees.asked_by(reply.id).and_then(|id| self.trees.get_mut(id)) else {
            return;
        };
        let (None, Some(Route::Tree(tree))) = (&reply.no_path, reply.path.route) else {
            let unreachable = reply.no_path.unwrap_or_default().unreachable;
            return self.request_failed(reply.id, Problem::NoPath { unreachable }, now);
        };
        let Some((leaves, flows)) = record.wish().map(|wish| (wish.leaves.clone(), wish.flows.clone()))
        else {
            return;
        };
        let (plsp_id, flows_before) = (record.plsp_id, record.flows.clone());
        if let Err(refusal) = record.check_table(&tree).and_then(|()| record.install(tree, flows, forwarding))
        {
            return self.request_failed(reply.id, Problem::Unfit(refusal.reason), now);
        }
        record.leaves = leaves;
        record.wish_mut().into_iter().for_each(|wish| (wish.failures, wish.is_overridden) = (0, false));
        self.trees.set_control(plsp_id, Control::Local);
        self.offer(plsp_id);
        self.report_with(plsp_id, None, |report| add_removals(report, &flows_before));
    }

    /// Each failure in a row doubles the wait before the next request.
    pub(super) fn request_failed(&mut self, request: u32, problem: Problem, now: Instant) {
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

    pub(super) fn request_timed_out(&mut self, plsp_id: u32, now: Instant) {
        if let Some(request) = self.cancel_request(plsp_id) {
            self.request_failed(request, Problem::Unanswered, now);
        }
    }

    /// Tells the PCE that the tree's open request, if it has one, needs no answer (RFC 5440 §7.14).
    pub(super) fn cancel_request(&mut self, plsp_id: u32) -> Option<u32> {
        let Control::Asked { pce, request, .. } = self.trees.get(plsp_id)?.control else { return None };
        let cancel = Notification { code: Notification::PCC_CANCELS, requests: vec![request], seconds: None };
        self.outbox.push((pce, Message::Notification(cancel)));
        Some(request)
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
                    .for_each(|id| self.request_failed(*id, Problem::Unanswered, now));
            }
            Notification::STATE_LIMIT => return self.complain(pce, "it can hold no more LSPs".into(), now),
            _ => return,
        };
        self.peer_mut(pce).into_iter().for_each(|peer| peer.overloaded_until = overloaded_until);
    }
}
