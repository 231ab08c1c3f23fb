//! The pieces of items too long for one message, held until the last arrives (RFC 8306 §3.13, RFC 8623 §8).

use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};

use super::frame::{HEADER, Object, class, kind};
use super::{Fault, grammar, ids};
use crate::{About, ErrorCode, PcepError};

const WAIT: Duration = Duration::from_secs(30);
const MAX_SERIES: usize = 64;
const MAX_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Fragments(Vec<Series>);

struct Series {
    key: Key,
    about: About,
    objects: BytesMut,
    /// `None` once given up. The series is remembered, lest its late last piece pass for a whole item.
    deadline: Option<Instant>,
}

/// What the pieces of one item share.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    message: u8,
    plsp_id: u32,
    about: Option<About>,
}

pub(super) enum Piece {
    /// The item was not fragmented.
    Whole,
    Held,
    /// The objects of all pieces.
    Last(BytesMut),
}

impl Fragments {
    pub(super) fn add(&mut self, item: &[Object], message: u8, now: Instant) -> Result<Piece, Fault> {
        let about = grammar::about(item, message);
        let Some((key, more)) = identify(item, message, about) else { return Ok(Piece::Whole) };
        let at = match self.0.iter().position(|series| series.key == key) {
            Some(at) => at,
            None if !more => return Ok(Piece::Whole),
            None => {
                self.0.push(Series { key, about, objects: BytesMut::new(), deadline: Some(now + WAIT) });
                self.0.len() - 1
            }
        };
        let held: usize = self.0.iter().map(|series| series.objects.len()).sum();
        let added: usize = item.iter().map(|object| HEADER + object.body.len()).sum();
        if self.0.len() > MAX_SERIES || held + added > MAX_BYTES {
            return Err(Fault::Fatal(self.0.swap_remove(at).failure()));
        }
        if self.0[at].deadline.is_some() {
            item.iter().for_each(|object| object.put(&mut self.0[at].objects));
        }
        if more {
            return Ok(Piece::Held);
        }
        let series = self.0.swap_remove(at);
        match series.deadline {
            Some(_) => Ok(Piece::Last(series.objects)),
            None => Err(Fault::Refused(series.failure())),
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.iter().filter_map(|series| series.deadline).min()
    }

    /// Gives up on one series whose last piece is overdue.
    pub(super) fn expire(&mut self, now: Instant) -> Option<PcepError> {
        let series =
            self.0.iter_mut().find(|series| series.deadline.is_some_and(|deadline| deadline <= now))?;
        series.deadline = None;
        series.objects = BytesMut::new();
        Some(series.failure())
    }
}

impl Series {
    fn failure(&self) -> PcepError {
        let code = match self.key.message {
            kind::REPORT => ErrorCode::FRAGMENTED_REPORT,
            kind::UPDATE => ErrorCode::FRAGMENTED_UPDATE,
            kind::INITIATE => ErrorCode::FRAGMENTED_INITIATE,
            _ => ErrorCode::FRAGMENTED_REQUEST,
        };
        PcepError::new(code, self.about)
    }
}

/// The item's key, and whether more pieces follow.
fn identify(item: &[Object], message: u8, about: About) -> Option<(Key, bool)> {
    let first_word = |class| { grammar::first(item, class)?.body }.try_get_u32().ok();
    if matches!(message, kind::REQUEST | kind::REPLY) {
        let more = first_word(class::RP)? & ids::RP_FRAGMENT != 0;
        return Some((Key { message, plsp_id: 0, about: Some(about) }, more));
    }
    let word = first_word(class::LSP)?;
    let about = (message != kind::REPORT).then_some(about);
    Some((Key { message, plsp_id: word >> ids::PLSP_ID_SHIFT, about }, word & ids::LSP_FRAGMENT != 0))
}
