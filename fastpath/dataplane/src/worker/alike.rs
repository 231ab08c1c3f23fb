//! Most frames of a burst are alike: one link header, one table and layout, and a sound BIER header.
//! One pass takes the bits of all those. It looks their table up once, and one comparison stands for all
//! the checks on a frame. Frames that it leaves get a pass of their own, or are taken one by one.

use bier::{ForLength, Header, Lanes, Layout, Specialised};

use super::batch::{Batch, Packets};
use super::forwarder::Forwarder;
use crate::tables::{Binding, Rewrite};
use crate::wire::{array_at, ethernet, put};

/// The bytes that are compared.
const START: usize = 32;
/// Where the BIER header lies in a bare frame, and behind a VLAN tag or one more label.
pub(super) const BARE: usize = ethernet::HEADER_LEN;
const TAGGED: usize = BARE + ethernet::TAG_LEN;

/// What the frames of one pass have in common.
#[derive(Clone, Copy)]
pub(super) struct Likeness {
    checked: [u8; START],
    expected: [u8; START],
    pub(super) header_at: usize,
    /// What a packet's TTL loses here.
    hops: u8,
}

impl Likeness {
    /// Of frames from any sender that are addressed and wrapped as this one is.
    #[inline(always)]
    pub(super) fn received(frame: &[u8], header_at: usize, binding: &Binding) -> Option<Self> {
        let mut like = Self { checked: [0; START], expected: array_at(frame, 0)?, header_at, hops: 1 };
        put(&mut like.checked, 0, [0xFF; 6]);
        put(&mut like.checked, 12, [0xFF; TAGGED - 12]);
        put(&mut like.checked, header_at, binding.checked);
        put(&mut like.expected, header_at, binding.expected);
        matches!(header_at, BARE | TAGGED).then_some(like)
    }

    /// Of packets whose headers were imposed here, behind room for an Ethernet header.
    #[inline(always)]
    pub(super) fn imposed(binding: &Binding) -> Self {
        let mut like = Self { checked: [0; START], expected: [0; START], header_at: BARE, hops: 0 };
        // Only the nibble tells their encapsulation.
        put(&mut like.checked, BARE, Header { nibble: 0xF, ..Header::parse(&binding.checked) }.to_bytes());
        put(&mut like.expected, BARE, binding.expected);
        like
    }

    #[inline(always)]
    pub(super) fn fits(&self, lanes: impl Lanes, frame: &[u8]) -> bool {
        frame.first_chunk().is_some_and(
            #[inline(always)]
            |start| lanes.agree(start, &self.expected, &self.checked),
        )
    }
}

/// The packets of a batch whose bits are yet to be taken.
pub(super) struct Pending {
    packets: Packets,
    /// How many more passes may come to nothing. Without a bound, each bad frame would cost one.
    tries: u8,
}

impl Pending {
    pub(super) fn new(packets: Packets) -> Self {
        Self { packets, tries: 2 }
    }

    #[inline(always)]
    pub(super) fn first(&self) -> Option<usize> {
        super::batch::each(self.packets).next()
    }

    /// Says whether the packet was still pending.
    #[inline(always)]
    pub(super) fn remove(&mut self, index: usize) -> bool {
        let was_pending = self.packets >> index & 1 == 1;
        self.packets &= !(1 << index);
        was_pending
    }
}

impl Forwarder {
    /// Takes the bits of pending packets that are alike and that make a copy, and says how many those were.
    #[inline(always)]
    pub(super) fn take_alike(
        &mut self,
        lanes: impl Lanes,
        like: &Likeness,
        binding: &Binding,
        pending: &mut Pending,
    ) -> usize {
        if pending.tries == 0 || self.books.trace.is_some() || binding.bift.groups() != 1 {
            return 0;
        }
        let (batch, packets) = (&mut *self.replicator.batch, pending.packets);
        let taken = binding.bift.specialise(Pass { lanes, batch, like, binding, packets });
        pending.packets &= !taken;
        pending.tries -= u8::from(taken.count_ones() < 2);
        taken.count_ones() as usize
    }
}

/// Its loop is compiled for each BitString length, layout and place of the header.
struct Pass<'a, L> {
    lanes: L,
    batch: &'a mut Batch,
    like: &'a Likeness,
    binding: &'a Binding,
    packets: Packets,
}

impl<L: Lanes> ForLength for Pass<'_, L> {
    type Output = Packets;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Packets {
        match (self.like.header_at == BARE, self.binding.layout == Layout::Multi) {
            (true, false) => self.take::<BYTES, BARE, false>(bift),
            (true, true) => self.take::<BYTES, BARE, true>(bift),
            (false, false) => self.take::<BYTES, TAGGED, false>(bift),
            (false, true) => self.take::<BYTES, TAGGED, true>(bift),
        }
    }
}

impl<L: Lanes> Pass<'_, L> {
    #[inline(always)]
    fn take<const BYTES: usize, const AT: usize, const MULTI: bool>(
        self,
        bift: Specialised<BYTES>,
    ) -> Packets {
        let Self { lanes, batch, like, binding, packets } = self;
        lanes.apart(
            #[inline(always)]
            move || {
                // Local copies stay in registers.
                let (like, ids) = (*like, binding.ids.min(256));
                let base = Rewrite::base(binding.layout, binding.first_id, like.hops);
                batch.take_each(
                    (binding.table, AT),
                    packets,
                    #[inline(always)]
                    |frame| {
                        let header = frame.get(AT..AT + Header::LEN + BYTES)?.first_chunk()?;
                        let rewrite = base.for_packet(header);
                        let is_sound = Header::parse(header).ttl > 0 && like.fits(lanes, frame);
                        (is_sound && (MULTI || rewrite.si() < ids)).then_some(rewrite)
                    },
                    // Whoever takes a failed packet next finds the same fault, or again no match.
                    #[inline(always)]
                    |rewrite, rest| {
                        let layout = if MULTI { Layout::Multi } else { Layout::Plain(rewrite.si() as u8) };
                        bift.take_rows(lanes, layout, rest).ok()
                    },
                )
            },
        )
    }
}
