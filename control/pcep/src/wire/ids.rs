//! The objects that say which request or LSP is meant: RP, SRP and LSP.

use bytes::{Buf, BufMut, BytesMut};

use super::frame::{
    class, find, find_word, get_address, put_address, put_object, put_tlv, put_typed, tlv, tlvs,
};
use crate::{CodePoints, ErrorCode, Identifiers, Lsp, LspFlags, SetupType, Srp, Status};

// RFC 8306 §3.3.1
pub(super) const RP_FRAGMENT: u32 = 0x2000;
const RP_P2MP: u32 = 0x1000;
const SRP_REMOVE: u32 = 0x1;
pub(super) const LSP_FRAGMENT: u32 = 0x200;
pub(super) const PLSP_ID_SHIFT: u32 = 12;
const STATUS_SHIFT: u32 = 4;

/// The RP object (RFC 5440 §7.4).
#[derive(Clone, Copy)]
pub(super) struct Rp {
    pub(super) id: u32,
    pub(super) setup: SetupType,
    pub(super) p2mp: bool,
}

pub(super) fn get_rp(body: &[u8], points: &CodePoints) -> Result<Rp, ErrorCode> {
    let (flags, id, setup) = get_parameters(body, points)?;
    Ok(Rp { id, setup, p2mp: flags & RP_P2MP != 0 })
}

pub(super) fn put_rp(out: &mut BytesMut, rp: Rp, more: bool, points: &CodePoints) {
    let flags = if rp.p2mp { RP_P2MP } else { 0 } | if more { RP_FRAGMENT } else { 0 };
    put_typed(out, class::RP, 1, true, |out| put_parameters(out, flags, rp.id, rp.setup, points));
}

pub(super) fn get_srp(body: &[u8], points: &CodePoints) -> Result<Srp, ErrorCode> {
    let (flags, id, setup) = get_parameters(body, points)?;
    Ok(Srp { id, remove: flags & SRP_REMOVE != 0, setup })
}

pub(super) fn put_srp(out: &mut BytesMut, srp: Srp, points: &CodePoints) {
    let flags = if srp.remove { SRP_REMOVE } else { 0 };
    put_object(out, class::SRP, |out| put_parameters(out, flags, srp.id, srp.setup, points));
}

/// The id in an RP or SRP, even one whose TLVs are broken.
pub(super) fn get_id(mut body: &[u8]) -> Option<u32> {
    body.try_get_u64().ok().map(|flags_and_id| flags_and_id as u32)
}

/// An RP or SRP as errors and notifications cite it.
pub(super) fn put_id(out: &mut BytesMut, class: u8, id: u32) {
    put_object(out, class, |out| out.put_u64(id.into()));
}

/// RP and SRP have one shape: flags, an id, and perhaps a path setup type (RFC 8408 §4).
fn get_parameters(mut body: &[u8], points: &CodePoints) -> Result<(u32, u32, SetupType), ErrorCode> {
    let (flags, id) = (body.try_get_u32()?, body.try_get_u32()?);
    let setup = find_word(&tlvs(body)?, tlv::SETUP_TYPE)?.unwrap_or(0);
    Ok((flags, id, points.setup_type(setup as u8)))
}

fn put_parameters(out: &mut BytesMut, flags: u32, id: u32, setup: SetupType, points: &CodePoints) {
    out.put_u32(flags);
    out.put_u32(id);
    if setup != SetupType::RSVP_TE {
        put_tlv(out, tlv::SETUP_TYPE, |out| out.put_u32(points.setup_code(setup).into()));
    }
}

pub(super) fn get_lsp(mut body: &[u8], points: &CodePoints) -> Result<Lsp, ErrorCode> {
    let word = body.try_get_u32()?;
    let tlvs = tlvs(body)?;
    let name = find(&tlvs, tlv::NAME).filter(|name| !name.is_empty());
    Ok(Lsp {
        plsp_id: word >> PLSP_ID_SHIFT,
        flags: LspFlags::from_bits_truncate(word as u16),
        status: status(word >> STATUS_SHIFT),
        name: name.map(|name| String::from_utf8_lossy(name).into_owned()),
        identifiers: find(&tlvs, points.identifiers_tlv).map(get_identifiers).transpose()?,
        error: find_word(&tlvs, tlv::LSP_ERROR)?,
    })
}

pub(super) fn put_lsp(out: &mut BytesMut, lsp: &Lsp, more: bool, points: &CodePoints) {
    put_object(out, class::LSP, |out| {
        let flags = u32::from(lsp.flags.bits()) | if more { LSP_FRAGMENT } else { 0 };
        out.put_u32(lsp.plsp_id << PLSP_ID_SHIFT | (lsp.status as u32) << STATUS_SHIFT | flags);
        if let Some(name) = &lsp.name {
            put_tlv(out, tlv::NAME, |out| out.put_slice(name.as_bytes()));
        }
        if let Some(identifiers) = lsp.identifiers {
            put_tlv(out, points.identifiers_tlv, |out| put_identifiers(out, identifiers));
        }
        if let Some(error) = lsp.error {
            put_tlv(out, tlv::LSP_ERROR, |out| out.put_u32(error));
        }
    });
}

/// The status in a word's low three bits. Reserved values count as down.
pub(super) fn status(word: u32) -> Status {
    match word & 0x7 {
        1 => Status::Up,
        2 => Status::Active,
        3 => Status::GoingDown,
        4 => Status::GoingUp,
        _ => Status::Down,
    }
}

/// The draft gives the length both with and without the octet of padding.
fn get_identifiers(mut value: &[u8]) -> Result<Identifiers, ErrorCode> {
    let ipv6 = match value.len() {
        11 | 12 => false,
        23 | 24 => true,
        _ => return Err(ErrorCode::MALFORMED_OBJECT),
    };
    Ok(Identifiers {
        tunnel_id: value.try_get_u32()?,
        prefix: get_address(&mut value, ipv6)?,
        bfr_id: value.try_get_u16()?,
        sub_domain: value.try_get_u8()?,
    })
}

fn put_identifiers(out: &mut BytesMut, identifiers: Identifiers) {
    out.put_u32(identifiers.tunnel_id);
    put_address(out, identifiers.prefix, identifiers.prefix.is_ipv6());
    out.put_u16(identifiers.bfr_id);
    out.put_slice(&[identifiers.sub_domain, 0]);
}
