//! The exchange of Opens: OpenWait, KeepWait and one round of negotiation (RFC 5440 §6.2, appendix A).

use std::time::{Duration, Instant};

use super::Ending;
use crate::{About, Capabilities, ErrorCode, Fault, Message, Open, PcepError};

/// OpenWait and KeepWait, which are fixed.
const WAIT: Duration = Duration::from_secs(60);

pub(super) struct Opening {
    deadline: Instant,
    /// The terms of the peer's Open, once it is acceptable.
    accepted: Option<(Capabilities, Option<Duration>)>,
    acknowledged_theirs: bool,
    acknowledged_ours: bool,
    we_proposed: bool,
    they_proposed: bool,
}

/// What the session must do next.
pub(super) enum Step {
    Offer(Capabilities),
    Send(Box<Message>),
    Up { agreed: Capabilities, dead_timer: Option<Duration> },
    Refuse(ErrorCode),
    End(Ending),
}

impl Opening {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            deadline: now + WAIT,
            accepted: None,
            acknowledged_theirs: false,
            acknowledged_ours: false,
            we_proposed: false,
            they_proposed: false,
        }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(super) fn overdue(&self) -> ErrorCode {
        if self.accepted.is_some() { ErrorCode::NO_KEEPALIVE } else { ErrorCode::NO_OPEN }
    }

    /// The step that needs no more input, if there is one.
    pub(super) fn resume(&mut self) -> Option<Step> {
        self.accepted.as_ref()?;
        if !std::mem::replace(&mut self.acknowledged_theirs, true) {
            return Some(Step::Send(Message::Keepalive.into()));
        }
        let (agreed, dead_timer) = self.accepted.take_if(|_| self.acknowledged_ours)?;
        Some(Step::Up { agreed, dead_timer })
    }

    pub(super) fn handle(
        &mut self,
        input: Result<Message, Fault>,
        ours: &mut Open,
        now: Instant,
    ) -> Option<Step> {
        let seen_open = self.accepted.is_some() || self.we_proposed;
        let step = match input {
            Ok(Message::Open(theirs)) if self.accepted.is_none() => self.judge(theirs, ours),
            Ok(Message::Keepalive) if seen_open => {
                self.acknowledged_ours = true;
                return None;
            }
            Ok(Message::Error(error)) if error.code == ErrorCode::NEGOTIABLE_OPEN => {
                self.yield_to(error, ours)
            }
            Ok(Message::Error(error)) => Step::End(Ending::PeerRefused(error.code)),
            Ok(Message::Close(reason)) => Step::End(Ending::PeerClosed(reason)),
            // RFC 8253 §3.2
            Ok(Message::StartTls) if seen_open => Step::Refuse(ErrorCode::LATE_START_TLS),
            Ok(Message::StartTls) => Step::Refuse(ErrorCode::NO_TLS),
            Err(Fault::Fatal(error)) if error.about == About::Session => Step::Refuse(error.code),
            _ => Step::Refuse(ErrorCode::INVALID_OPEN),
        };
        self.deadline = now + WAIT;
        Some(step)
    }

    fn judge(&mut self, theirs: Open, ours: &Open) -> Step {
        // RFC 8408 §5
        let common = |a: &Open, b: &Open| a.setup_types.iter().any(|setup| b.supports(*setup));
        if !common(ours, &theirs) && !common(&theirs, ours) {
            return Step::Refuse(ErrorCode::MISMATCHED_SETUP_TYPE);
        }
        if !theirs.has_sane_timers() {
            if std::mem::replace(&mut self.we_proposed, true) {
                return Step::Refuse(ErrorCode::SECOND_BAD_OPEN);
            }
            let proposal = Some(Box::new(Open { dead_timer: theirs.keepalive.saturating_mul(4), ..theirs }));
            let error = PcepError { proposal, ..PcepError::new(ErrorCode::NEGOTIABLE_OPEN, About::Session) };
            return Step::Send(Message::Error(error).into());
        }
        // A peer that sends no Keepalives is never taken for dead (RFC 5440 §7.3).
        let mortal = theirs.keepalive > 0 && theirs.dead_timer > 0;
        let agreed = Capabilities::agreed(ours, &theirs);
        self.accepted = Some((agreed.clone(), mortal.then(|| Duration::from_secs(theirs.dead_timer.into()))));
        Step::Offer(agreed)
    }

    /// Takes the timers that the peer proposes, once.
    fn yield_to(&mut self, error: PcepError, ours: &mut Open) -> Step {
        match error.proposal {
            Some(proposal) if proposal.has_sane_timers() && !self.they_proposed => {
                self.they_proposed = true;
                (ours.keepalive, ours.dead_timer) = (proposal.keepalive, proposal.dead_timer);
                Step::Send(Message::Open(ours.clone()).into())
            }
            _ => Step::Refuse(ErrorCode::BAD_PROPOSAL),
        }
    }
}
