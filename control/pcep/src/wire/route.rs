//! EROs and RROs, and the draft's subobject in them.

use std::collections::BTreeMap;

use bier::{BitSet, Bsl};
use bytes::{BufMut, BytesMut};

use super::frame::{class, put_object};
use crate::{CodePoints, ErrorCode, Layout, Route, Tree};

/// The L flag shares an octet with an ERO subobject's type. It means nothing for a BitString.
const LOOSE: u8 = 0x80;

/// Joins the route objects of one message, as each may hold only a part of the tree.
#[derive(Default)]
pub(super) struct Joiner {
    seen: bool,
    table: Option<(u8, Bsl)>,
    sets: BTreeMap<u8, Vec<u8>>,
    foreign: Vec<u8>,
}

struct Subobject<'a> {
    table: (u8, Bsl),
    si: u8,
    bitstring: &'a [u8],
}

impl Joiner {
    pub(super) fn add(
        &mut self,
        mut body: &[u8],
        explicit: bool,
        points: &CodePoints,
    ) -> Result<(), ErrorCode> {
        self.seen = true;
        // Two zeros fill the object after an odd number of unpadded subobjects.
        while !matches!(body, [] | [0, 0]) {
            let length = body.get(1).map(|length| usize::from(*length)).filter(|length| *length >= 2);
            let (subobject, rest) =
                length.and_then(|length| body.split_at_checked(length)).ok_or(ErrorCode::MALFORMED_OBJECT)?;
            let ours = match explicit {
                true => subobject[0] & !LOOSE == points.ero_subobject,
                false => subobject[0] == points.rro_subobject,
            };
            if ours {
                self.add_set(get_subobject(subobject, points)?, points)?;
            } else {
                self.foreign.extend_from_slice(subobject);
            }
            body = rest;
        }
        Ok(())
    }

    fn add_set(&mut self, subobject: Subobject, points: &CodePoints) -> Result<(), ErrorCode> {
        if *self.table.get_or_insert(subobject.table) != subobject.table {
            return Err(points.mixed_subobjects);
        }
        let set = self.sets.entry(subobject.si).or_insert_with(|| vec![0; subobject.bitstring.len()]);
        set.iter_mut().zip(subobject.bitstring).for_each(|(joined, byte)| *joined |= byte);
        Ok(())
    }

    /// `None` if there was no route object at all.
    pub(super) fn finish(self, points: &CodePoints) -> Result<Option<Route>, ErrorCode> {
        let mut bits = Vec::new();
        for (si, bitstring) in &self.sets {
            bits.extend(BitSet::from_bitstring(*si, bitstring).iter());
        }
        Ok(match self.table {
            Some(_) if !self.foreign.is_empty() => return Err(points.mixed_subobjects),
            Some((sub_domain, bsl)) if !bits.is_empty() => {
                Some(Route::Tree(Tree { sub_domain, bsl, bits: bits.into() }))
            }
            _ if !self.foreign.is_empty() => Some(Route::Foreign(self.foreign.into())),
            _ => self.seen.then_some(Route::Empty),
        })
    }
}

/// The draft's "absent" fields have no presence flags, so a field is absent where the length cuts it off.
fn get_subobject<'a>(bytes: &'a [u8], points: &CodePoints) -> Result<Subobject<'a>, ErrorCode> {
    let (fields, bitstring) = match bytes {
        // No BSL has the code 0, so zeros here give that layout away whichever is configured.
        [_, _, 0, 0, code, ..] if Bsl::from_code(*code).is_some_and(|bsl| bytes.len() == 8 + bsl.bytes()) => {
            (4, 8)
        }
        [_, _, 0, ..] if points.layout == Layout::Words => (4, 8),
        _ if points.layout == Layout::Widened => (2, 8),
        _ => (2, 6),
    };
    let code = *bytes.get(fields).ok_or(points.bsl_absent)?;
    let bsl = Bsl::from_code(code).filter(|bsl| *bsl <= Tree::MAX_BSL).ok_or(points.invalid_bsl)?;
    let si = *bytes.get(fields + 2).ok_or(points.si_absent)?;
    let end = bitstring + bsl.bytes();
    if bytes.len() > end.next_multiple_of(4) {
        return Err(ErrorCode::MALFORMED_OBJECT);
    }
    let bitstring = bytes.get(bitstring..end).ok_or(points.bitstring_absent)?;
    Ok(Subobject { table: (bytes[fields + 1], bsl), si, bitstring })
}

/// Writes an ERO or an RRO. A tree's BSL must be at most [`Tree::MAX_BSL`].
pub(super) fn put(out: &mut BytesMut, class: u8, route: &Route, points: &CodePoints) {
    let kind = if class == class::ERO { points.ero_subobject } else { points.rro_subobject };
    put_object(out, class, |out| match route {
        Route::Empty => {}
        Route::Tree(tree) => {
            tree.bits.sets().for_each(|si| put_subobject(out, kind, tree, si, points.layout))
        }
        Route::Foreign(subobjects) => out.put_slice(subobjects),
    });
}

fn put_subobject(out: &mut BytesMut, kind: u8, tree: &Tree, si: u8, layout: Layout) {
    let (before_fields, before_bitstring, after) = match layout {
        Layout::Padded => (0, 1, 2),
        Layout::Words => (2, 1, 0),
        Layout::Widened => (0, 3, 0),
        Layout::Unpadded => (0, 1, 0),
    };
    let start = out.len();
    out.put_slice(&[kind, 0]);
    out.put_bytes(0, before_fields);
    out.put_slice(&[tree.bsl.code(), tree.sub_domain, si]);
    out.put_bytes(0, before_bitstring);
    out.put_slice(&tree.bits.bitstring(si, tree.bsl));
    out.put_bytes(0, after);
    out[start + 1] = (out.len() - start) as u8;
}
