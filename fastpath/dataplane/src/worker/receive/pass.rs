//! One pass takes the bits of all the frames of a burst that fit a pattern, and looks their table up once.
//! Frames that it leaves get a pass of their own, or are taken one by one.

use bier::{ForLength, Header, Lanes, Layout, Specialised};
use dpdk::rarely;

use super::intake::Intake;
use super::own_bits;
use super::pattern::{BARE, Pattern, TAGGED, tunnel_holds};
use crate::tables::{Binding, Rewrite};
use crate::worker::batch::{Batch, Packets, each};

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
        each(self.packets).next()
    }

    #[inline(always)]
    pub(super) fn has_tries(&self) -> bool {
        self.tries > 0
    }

    /// Says whether the packet was still pending.
    #[inline(always)]
    pub(super) fn remove(&mut self, index: usize) -> bool {
        let was_pending = self.packets >> index & 1 == 1;
        self.packets &= !(1 << index);
        was_pending
    }

    /// Takes the bits of pending packets that fit a pattern and that make a copy, and says how many those were.
    #[inline(always)]
    pub(super) fn take_matching(
        &mut self,
        lanes: impl Lanes,
        pattern: &Pattern,
        binding: &Binding,
        intake: &mut Intake,
    ) -> usize {
        if !self.has_tries() || intake.recorder.trace.is_some() {
            return 0;
        }
        let (batch, packets) = (&mut *intake.batch, self.packets);
        let taken = binding.bift.specialise(Pass { lanes, batch, pattern, binding, packets });
        self.packets &= !taken;
        self.tries -= u8::from(taken.count_ones() < 2);
        taken.count_ones() as usize
    }
}

/// Its loop is compiled for each BitString length and layout, and for the usual places of the header.
struct Pass<'a, L> {
    lanes: L,
    batch: &'a mut Batch,
    pattern: &'a Pattern,
    binding: &'a Binding,
    packets: Packets,
}

impl<L: Lanes> ForLength for Pass<'_, L> {
    type Output = Packets;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Packets {
        let (at, has_one_group) = (self.pattern.header_at, self.binding.bift.groups() == 1);
        match (has_one_group, at, self.binding.layout == Layout::Multi) {
            (true, BARE, _) if self.binding.bift.is_plain() => self.routed(bift),
            _ if self.binding.bift.is_plain() => self.any::<BYTES, false, true>(bift),
            (true, BARE, false) => self.one_set::<BYTES, BARE>(bift),
            (true, BARE, true) => self.several_sets::<BYTES, BARE>(bift),
            (true, TAGGED, false) => self.one_set::<BYTES, TAGGED>(bift),
            (true, TAGGED, true) => self.several_sets::<BYTES, TAGGED>(bift),
            (_, _, false) => self.any::<BYTES, false, false>(bift),
            (_, _, true) => self.any::<BYTES, true, false>(bift),
        }
    }
}

/// Whoever takes a failed packet next finds the same fault, or again no match.
impl<L: Lanes> Pass<'_, L> {
    #[inline(always)]
    fn one_set<const BYTES: usize, const AT: usize>(self, bift: Specialised<BYTES>) -> Packets {
        let (lanes, ids) = (self.lanes, self.binding.ids);
        match bift.only_word(lanes) {
            Some((own, take)) if u32::from(own) < ids => self.usual::<BYTES, AT>(
                #[inline(always)]
                move |si, _, rest| Some((BYTES, take(rest.first_chunk_mut().filter(|_| si == own.into())?))),
            ),
            _ => self.usual::<BYTES, AT>(
                #[inline(always)]
                move |si, _, rest| bift.take_rows(lanes, Layout::Plain(among(si, ids)?), rest).ok(),
            ),
        }
    }

    #[inline(always)]
    fn several_sets<const BYTES: usize, const AT: usize>(self, bift: Specialised<BYTES>) -> Packets {
        let lanes = self.lanes;
        self.usual::<BYTES, AT>(
            #[inline(always)]
            move |_, _, rest| bift.take_rows(lanes, Layout::Multi, rest).ok(),
        )
    }

    /// Plain BIER.
    #[inline(always)]
    fn routed<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Packets {
        let (accent, ids) = (self.pattern.accent, self.binding.ids);
        let found = own_bits::inlined(
            #[inline(always)]
            move |rows: u64, header: &mut [u8; Header::LEN]| {
                (rows != 0).then(|| accent.undo(header)).map(|()| (BYTES, rows))
            },
        );
        match bift.few_routes(self.lanes) {
            Some(rows_of) => self.usual::<BYTES, BARE>(
                #[inline(always)]
                move |si, header, rest| found(rows_of(rest.first_chunk().filter(|_| si == 0)?), header),
            ),
            None => self.usual::<BYTES, BARE>(
                #[inline(always)]
                move |si, header, rest| {
                    let key = (among(si, ids)?, Header::parse(header).entropy);
                    found(bift.match_route_rows(key, rest.first_chunk()?), header)
                },
            ),
        }
    }

    /// For a table of one group, and a header at a known place. `take` is given how far the packet's id lies beyond
    /// the table's first, and is otherwise as for [`own_bits::take_each`].
    #[inline(always)]
    fn usual<const BYTES: usize, const AT: usize>(
        self,
        take: impl Fn(u32, &mut [u8; Header::LEN], &mut [u8]) -> Option<(usize, u64)> + Copy,
    ) -> Packets {
        let Self { lanes, batch, pattern, binding, packets } = self;
        lanes.apart(
            #[inline(always)]
            move || {
                let (window, base) = (pattern.first_window(), pattern.base_rewrite(binding));
                own_bits::take_each(
                    batch,
                    (binding.table, AT),
                    packets,
                    #[inline(always)]
                    |frame| {
                        // Read before the window, or else the compiler picks the word out of that vector.
                        if frame.len() >= AT + Header::LEN + BYTES
                            && let Some(header) = frame[AT..].first_chunk()
                            && let Some(rewrite) = alive(base, header)
                            && window.fits(lanes, frame)
                        {
                            return Some(rewrite);
                        }
                        // The caller's hint does not reach these branches. Without one, the walk over sets is
                        // taken for cold and kept on the stack, which costs 7%.
                        rarely();
                        None
                    },
                    #[inline(always)]
                    move |rewrite, header, rest| take(rewrite.si(), header, rest),
                )
            },
        )
    }

    /// Out of a tunnel, or for a table with many rows.
    #[inline(always)]
    fn any<const BYTES: usize, const MULTI: bool, const PLAIN: bool>(
        self,
        bift: Specialised<BYTES>,
    ) -> Packets {
        let Self { lanes, batch, pattern, binding, packets } = self;
        lanes.apart(
            #[inline(always)]
            move || {
                let (windows, base, ids) = (pattern.windows(), pattern.base_rewrite(binding), binding.ids);
                let (header_at, outer, mut taken) = (pattern.header_at, pattern.outer, 0);
                for index in each(packets) {
                    if let Some(frame) = batch.frames[index].as_deref()
                        && let Some(header) = frame.get(header_at..).and_then(<[u8]>::first_chunk)
                        && let Some(rewrite) = alive(base, header)
                        && let Some(layout) = if MULTI {
                            Some(Layout::Multi)
                        } else {
                            among(rewrite.si(), ids).map(Layout::Plain)
                        }
                        && windows.fit(lanes, frame)
                        && outer.is_none_or(
                            #[inline(always)]
                            |(at, family)| tunnel_holds(family, &frame[at..]),
                        )
                    {
                        let table = (binding.table, bift, layout);
                        let outcome =
                            own_bits::take_by::<BYTES, PLAIN>(lanes, batch, index, header_at, table, rewrite);
                        let frame = batch.frames[index].as_deref_mut().filter(|_| PLAIN && outcome.is_ok());
                        if let Some(header) = frame.and_then(|frame| frame[header_at..].first_chunk_mut()) {
                            pattern.accent.undo(header);
                        }
                        taken |= Packets::from(outcome.is_ok()) << index;
                    }
                }
                taken
            },
        )
    }
}

/// A packet's rewrite, unless its TTL is zero. No mask can check that.
#[inline(always)]
fn alive(base: Rewrite, header: &[u8; Header::LEN]) -> Option<Rewrite> {
    // Read as one word. With the TTL read by itself, the compiler gathers the rest byte by byte.
    let word = u32::from_be_bytes(*header.first_chunk()?);
    if word as u8 == 0 {
        rarely();
        return None;
    }
    Some(base.for_word(word))
}

/// The SI of a packet whose id lies so far beyond the first, if the table has as many `ids`.
#[inline(always)]
fn among(si: u32, ids: u32) -> Option<u8> {
    (si < ids).then_some(si as u8)
}
