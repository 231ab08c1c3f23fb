//! The AND: taking this router's bits out of a batch's packets (RFC 9262 §4.4), and noting the rows that they match.
//! In plain BIER the bits stay, and each copy is masked instead.

use bier::{ForLength, Header, Lanes, Layout, Matched, Specialised};
use dpdk::{BURST, rarely};

use crate::DropReason;
use crate::tables::{Binding, Rewrite};
use crate::worker::batch::{Batch, Body, Column, Packets, each};

/// Takes the bits of any packet. One that fails makes no copy.
#[inline(always)]
pub(super) fn take(
    lanes: impl Lanes,
    batch: &mut Batch,
    index: usize,
    header_at: usize,
    binding: &Binding,
    rewrite: Rewrite,
) -> Result<(), DropReason> {
    lanes.apart(
        #[inline(always)]
        || binding.bift.specialise(Take { lanes, batch, index, header_at, binding, rewrite }),
    )
}

/// The arguments of one [`take`].
struct Take<'a, L> {
    lanes: L,
    batch: &'a mut Batch,
    index: usize,
    header_at: usize,
    binding: &'a Binding,
    rewrite: Rewrite,
}

impl<L: Lanes> ForLength for Take<'_, L> {
    type Output = Result<(), DropReason>;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Self::Output {
        let Self { lanes, batch, index, header_at, binding, rewrite } = self;
        let table = (binding.table, bift, binding.layout);
        match binding.bift.is_plain() {
            true => take_by::<BYTES, true>(lanes, batch, index, header_at, table, rewrite),
            false => take_by::<BYTES, false>(lanes, batch, index, header_at, table, rewrite),
        }
    }
}

/// The same by a table whose BitString length and kind are known.
#[inline(always)]
pub(super) fn take_by<const BYTES: usize, const PLAIN: bool>(
    lanes: impl Lanes,
    batch: &mut Batch,
    index: usize,
    header_at: usize,
    (table, bift, layout): (u32, Specialised<BYTES>, Layout),
    rewrite: Rewrite,
) -> Result<(), DropReason> {
    let (index, Batch { frames, columns, .. }) = (index % BURST, &mut *batch);
    let frame = frames[index].as_deref_mut().unwrap_or_default();
    let packet = frame.get_mut(header_at..).and_then(<[u8]>::split_first_chunk_mut);
    let (header, rest) = packet.ok_or(DropReason::Truncated)?;
    let (body_len, mut is_ours) = (Rewrite::FIXED_IN_BODY + rest.len(), false);
    let found = inlined(
        #[inline(always)]
        |Matched { group, mask }| {
            is_ours = true;
            column(columns, table, group as u32).masks[index] |= mask;
        },
    );
    let taken = match layout {
        Layout::Plain(si) if PLAIN => bift.match_routes((si, Header::parse(header).entropy), rest, found),
        _ => bift.take_bits(lanes, layout, rest, found),
    };
    let len = taken.inspect_err(|_| columns.iter_mut().for_each(|column| column.masks[index] = 0))?;
    (batch.bodies[index], batch.body_lens[index], batch.rewrites[index]) =
        (Body::new(header_at, len), body_len as u16, rewrite);
    if is_ours { Ok(()) } else { Err(DropReason::NoAdjacency) }
}

/// Takes the bits of each of these packets that passes `check`, and has rows in a table's first group.
/// `take` is given the fixed header and the bytes after it, and returns the BitStrings' length and those
/// rows. Returns the packets that were taken.
#[inline(always)]
pub(super) fn take_each(
    batch: &mut Batch,
    (table, header_at): (u32, usize),
    packets: Packets,
    check: impl Fn(&[u8]) -> Option<Rewrite>,
    take: impl Fn(Rewrite, &mut [u8; Header::LEN], &mut [u8]) -> Option<(usize, u64)>,
) -> Packets {
    let (masks, mut taken) = (&mut column(&mut batch.columns, table, 0).masks, packets);
    for index in each(packets) {
        if let Some(frame) = batch.frames[index].as_deref_mut()
            && let Some(rewrite) = check(frame)
            && let Some((header, rest)) = frame.get_mut(header_at..).and_then(<[u8]>::split_first_chunk_mut)
        {
            (batch.rewrites[index], batch.body_lens[index]) =
                (rewrite, (Rewrite::FIXED_IN_BODY + rest.len()) as u16);
            if let Some((len, rows @ 1..)) = take(rewrite, header, rest) {
                (batch.bodies[index], masks[index]) = (Body::new(header_at, len), rows);
                continue;
            }
        }
        rarely();
        taken &= !(1 << index);
    }
    taken
}

/// A closure can have an attribute only as an argument.
#[inline(always)]
pub(super) fn inlined<F>(closure: F) -> F {
    closure
}

/// It is added if it is new.
#[inline(always)]
fn column(columns: &mut Vec<Column>, table: u32, group: u32) -> &mut Column {
    let known = columns.iter().position(|column| (column.table, column.group) == (table, group));
    let at = known.unwrap_or(columns.len());
    if known.is_none() {
        columns.push(Column { masks: [0; BURST], table, group });
    }
    &mut columns[at]
}
