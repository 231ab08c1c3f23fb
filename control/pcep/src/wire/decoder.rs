//! From a stream of bytes to messages.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Instant;

use bytes::BytesMut;

use super::fragments::{Fragments, Piece};
use super::frame::{self, HEADER, Object, VERSION, VERSION_MASK, class, kind};
use super::{Fault, association, grammar, link_state, members, notice, open, path, tables, term};
use crate::topology::Report;
use crate::{About, Annex, CodePoints, ErrorCode, Extensions, Heard, Message, Offer, PcepError};

/// Takes bytes however TCP cut them, and gives whole messages with their fragments joined.
pub struct Decoder {
    points: CodePoints,
    offer: Offer,
    /// What is left of the offer after the last Open.
    agreed: Extensions,
    input: BytesMut,
    fragments: Fragments,
    decoded: VecDeque<Result<(Heard<Message>, Annex), Fault>>,
    annex: Annex,
    accepts_ranges: bool,
    last_heard: Option<Instant>,
    broken: bool,
}

impl Decoder {
    pub fn new(points: CodePoints) -> Self {
        Self::offering(points, Offer::default())
    }

    /// One that also reads these extensions, until an Open does not offer them.
    pub fn offering(points: CodePoints, offer: Offer) -> Self {
        Self {
            points,
            offer,
            agreed: offer.extensions,
            input: BytesMut::new(),
            fragments: <_>::default(),
            decoded: VecDeque::new(),
            annex: Annex::default(),
            accepts_ranges: false,
            last_heard: None,
            broken: false,
        }
    }

    /// Lets flows be [ranges](bier::Flow::is_range). Until then they earn error 30/1, lest an owner that
    /// knows only exact flows take a range for its first group.
    pub fn accept_ranges(&mut self) {
        self.accepts_ranges = true;
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if !self.broken {
            self.input.extend_from_slice(bytes);
        }
    }

    /// The next message, or `None` until more bytes are pushed. `now` starts the wait for fragments.
    pub fn next(&mut self, now: Instant) -> Option<Result<Message, Fault>> {
        std::iter::from_fn(|| self.hear(now)).find_map(|heard| heard.map(Heard::base).transpose())
    }

    /// Like [`next`](Self::next), which passes over the messages of extensions.
    pub fn hear(&mut self, now: Instant) -> Option<Result<Heard<Message>, Fault>> {
        while self.decoded.is_empty() {
            let &[version, kind, high, low] = self.input.first_chunk()?;
            let length = usize::from(u16::from_be_bytes([high, low]));
            if version & VERSION_MASK != VERSION && kind == kind::OPEN {
                return Some(Err(self.break_off(fatal(ErrorCode::VERSION))));
            }
            if version & VERSION_MASK != VERSION || length < HEADER {
                return Some(Err(self.break_off(Fault::Malformed)));
            }
            if self.input.len() < length {
                return None;
            }
            self.last_heard = Some(now);
            let message = self.input.split_to(length);
            if self.decode(kind, &message[HEADER..], now).is_none() {
                return Some(Err(self.break_off(Fault::Malformed)));
            }
        }
        let decoded = self.decoded.pop_front()?;
        Some(decoded.inspect(|(_, annex)| self.annex = *annex).map(|(message, _)| message))
    }

    /// That of the message that [`next`](Self::next) last gave.
    pub fn annex(&self) -> Annex {
        self.annex
    }

    pub(crate) fn agreed(&self) -> Extensions {
        self.agreed
    }

    /// When the last whole message was read, be it only a fragment.
    pub(crate) fn last_heard(&self) -> Option<Instant> {
        self.last_heard
    }

    /// When the last piece of some fragmented item becomes overdue.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.fragments.deadline()
    }

    /// The error for one item whose last piece is overdue.
    pub(crate) fn expire(&mut self, now: Instant) -> Option<PcepError> {
        self.fragments.expire(now)
    }

    fn break_off(&mut self, fault: Fault) -> Fault {
        self.broken = true;
        self.input.clear();
        fault
    }

    /// `None` if the message is malformed.
    fn decode(&mut self, message: u8, body: &[u8], now: Instant) -> Option<()> {
        let objects = || frame::objects(body);
        let bare = |message| Ok((Heard::Base(message), Annex::default()));
        let Offer { extensions, code_points } = self.offer;
        match message {
            kind::OPEN => {
                let open = self.open(&objects()?);
                self.decoded.push_back(open.map_err(fatal));
            }
            kind::KEEPALIVE => self.decoded.push_back(objects().map(|_| bare(Message::Keepalive))?),
            kind::START_TLS => self.decoded.push_back(bare(Message::StartTls)),
            kind::CLOSE => self.decoded.push_back(bare(Message::Close(notice::get_close(&objects()?)?))),
            kind::ERROR => {
                self.decoded.extend(notice::get_errors(&objects()?, &self.points)?.into_iter().map(bare))
            }
            kind::NOTIFICATION => {
                self.decoded.extend(notice::get_notifications(&objects()?)?.into_iter().map(bare))
            }
            kind::REQUEST | kind::REPLY | kind::REPORT | kind::UPDATE | kind::INITIATE => {
                self.items(message, &objects()?, now)?;
            }
            _ if extensions.link_state
                && [
                    code_points.link_state_message,
                    code_points.members_message,
                    code_points.tables_message,
                ]
                .contains(&message) =>
            {
                let report = self.topology(message, &objects()?);
                let refuse = |code| Fault::Refused(PcepError::new(code, About::Session));
                self.decoded
                    .push_back(report.map(|it| (Heard::Topology(it), Annex::default())).map_err(refuse));
            }
            unknown => self.decoded.push_back(Err(Fault::Unknown(unknown))),
        }
        Some(())
    }

    fn open(&mut self, objects: &[Object]) -> Result<(Heard<Message>, Annex), ErrorCode> {
        let open = match objects {
            [object] if object.is(class::OPEN) => object.body,
            _ => return Err(ErrorCode::INVALID_OPEN),
        };
        let message = Message::Open(open::get(open, &self.points)?);
        self.agreed = open::get_extensions(open, &self.offer)?;
        Ok((Heard::Base(message), Annex::default()))
    }

    fn topology(&self, message: u8, objects: &[Object]) -> Result<Report, ErrorCode> {
        let points = &self.offer.code_points;
        let agreed = self.agreed;
        let (is_agreed, report) = if message == points.link_state_message {
            let all = link_state::get(objects, points).ok().filter(|all| !all.is_empty());
            (agreed.link_state, all.map(Report::LinkState))
        } else if message == points.members_message {
            (
                agreed.members,
                members::get(objects, points).ok().filter(|all| !all.is_empty()).map(Report::Members),
            )
        } else if let Some(read) = term::get(objects, points) {
            (agreed.terms, read.map(Report::Term))
        } else if let Some(read) = tables::get_reverse_bits(objects, points) {
            (agreed.reverse_bits, read.ok().map(Report::ReverseBits))
        } else {
            (agreed.tables, tables::get(objects, points).ok().map(Report::Tables))
        };
        if !is_agreed {
            return Err(points.not_negotiated());
        }
        report.ok_or(points.malformed())
    }

    fn items(&mut self, message: u8, objects: &[Object], now: Instant) -> Option<()> {
        let (preamble, items) = grammar::items(objects, message);
        let preamble = preamble.iter().try_for_each(|object| path::may_ignore(object, message));
        let points = &self.points;
        let read = |item: &[Object]| {
            let (mut item, mut association) = (Cow::from(item), None);
            if self.agreed.path_protection
                && grammar::is_stateful(message)
                && item.iter().any(association::is)
            {
                association = association::get(&item, message)?;
                item.to_mut().retain(|object| !association::is(object));
            }
            match grammar::get(&item, message, points)? {
                read if read.has_ranges() && !self.accepts_ranges => Err(ErrorCode::UNSUPPORTED_FLOW),
                read => Ok((Heard::Base(read), Annex { association, ..path::get_annex(&item, message)? })),
            }
        };
        let get = |item: &[Object]| {
            preamble.and_then(|()| read(item)).map_err(|code| {
                let error = PcepError::new(code, grammar::about(item, message));
                if code == points.identifiers_missing { Fault::Fatal(error) } else { Fault::Refused(error) }
            })
        };
        for item in items {
            match self.fragments.add(item, message, now) {
                Ok(Piece::Whole) => self.decoded.push_back(get(item)),
                Ok(Piece::Last(joined)) => self.decoded.push_back(get(&frame::objects(&joined)?)),
                Ok(Piece::Held) => {}
                Err(fault) => self.decoded.push_back(Err(fault)),
            }
        }
        Some(())
    }
}

fn fatal(code: ErrorCode) -> Fault {
    Fault::Fatal(PcepError::new(code, About::Session))
}
