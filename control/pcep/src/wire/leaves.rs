//! The objects that list routers: END-POINTS with its S2LS, and NO-PATH with UNREACH-DESTINATION.

use std::net::IpAddr;

use bytes::{Buf, BufMut, BytesMut};

use super::frame::{Object, class, get_address, put_address, put_object, put_tlv, put_typed, tlv};
use crate::{ErrorCode, LeafKind, Leaves, NoPath};

/// So many IPv6 leaves still fit one message beside the longest ERO.
pub(super) const PER_OBJECT: usize = 1024;
/// "P2MP reachability problem" in NO-PATH-VECTOR (RFC 8306 §3.16).
const UNREACHABLE: u32 = 0x80;

/// Types 1 and 2 are point-to-point, and 3 and 4 P2MP; the even ones hold IPv6 addresses.
pub(super) fn get(object: &Object) -> Result<Leaves, ErrorCode> {
    let (mut body, ipv6) = (object.body, object.kind.is_multiple_of(2));
    let kind = match if object.kind > 2 { body.try_get_u32()? } else { 1 } {
        1 => LeafKind::Add,
        2 => LeafKind::Remove,
        3 => LeafKind::Movable,
        4 => LeafKind::Fixed,
        _ => return Err(ErrorCode::MALFORMED_OBJECT),
    };
    let root = get_address(&mut body, ipv6)?.to_canonical();
    Ok(Leaves::new(kind, root, get_addresses(body, ipv6)?))
}

/// Writes END-POINTS for some of a group's addresses, and the group's S2LS.
pub(super) fn put(out: &mut BytesMut, group: &Leaves, addresses: &[IpAddr], p2mp: bool, required: bool) {
    let ipv6 = group.root.is_ipv6() || addresses.iter().any(IpAddr::is_ipv6);
    let p2mp = p2mp || addresses.len() != 1 || group.kind != LeafKind::Add;
    put_typed(out, class::END_POINTS, if p2mp { 3 } else { 1 } + u8::from(ipv6), required, |out| {
        if p2mp {
            out.put_u32(group.kind as u32);
        }
        put_address(out, group.root, ipv6);
        addresses.iter().for_each(|address| put_address(out, *address, ipv6));
    });
    if let Some(status) = group.status {
        put_object(out, class::S2LS, |out| out.put_u32(status as u32));
    }
}

pub(super) fn get_addresses(mut body: &[u8], ipv6: bool) -> Result<Vec<IpAddr>, ErrorCode> {
    let mut addresses = Vec::with_capacity(body.len() / if ipv6 { 16 } else { 4 });
    while !body.is_empty() {
        addresses.push(get_address(&mut body, ipv6)?.to_canonical());
    }
    Ok(addresses)
}

pub(super) fn put_no_path(out: &mut BytesMut, no_path: &NoPath) {
    put_object(out, class::NO_PATH, |out| {
        out.put_u32(0);
        if !no_path.unreachable.is_empty() {
            put_tlv(out, tlv::NO_PATH_VECTOR, |out| out.put_u32(UNREACHABLE));
        }
    });
}

pub(super) fn put_unreachable(out: &mut BytesMut, addresses: &[IpAddr]) {
    let ipv6 = addresses.iter().any(IpAddr::is_ipv6);
    put_typed(out, class::UNREACH, 1 + u8::from(ipv6), false, |out| {
        addresses.iter().for_each(|address| put_address(out, *address, ipv6));
    });
}
