//! The frame: TLVs of a 7-bit type and a 9-bit length. Nothing here can panic, whatever the bytes.

use std::net::IpAddr;
use std::time::Duration;

use bier::Mac;
use bytes::BufMut;

use crate::{Discard, Identity};

/// No bridge passes it on.
const NEAREST_BRIDGE: [u8; 6] = [0x01, 0x80, 0xC2, 0, 0, 0x0E];
const ETHER_TYPE: [u8; 2] = [0x88, 0xCC];
const MAX_TEXT: usize = 255;

const END: u8 = 0;
const CHASSIS_ID: u8 = 1;
const PORT_ID: u8 = 2;
const TTL: u8 = 3;
const SYSTEM_NAME: u8 = 5;

const LOCAL_CHASSIS: u8 = 7;
const INTERFACE_NAME: u8 = 5;
/// The subtypes of a MAC and of a network address.
const CHASSIS_ADDRESSES: [u8; 2] = [4, 5];
const PORT_ADDRESSES: [u8; 2] = [3, 4];

/// A sender of LLDP. An id that is a MAC or an IP address is given as text, and other binary as hex.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Station {
    /// The source of its frames.
    pub mac: Mac,
    pub chassis_id: String,
    pub port_id: String,
    pub system_name: Option<String>,
}

pub(crate) fn is_lldp(frame: &[u8]) -> bool {
    frame.get(12..14) == Some(&ETHER_TYPE)
}

/// The sender, and how long its word holds. Unknown TLVs are skipped.
pub(super) fn parse(frame: &[u8]) -> Result<(Station, Duration), Discard> {
    Discard::NotForUs.unless(frame.starts_with(&NEAREST_BRIDGE))?;
    read(frame).ok_or(Discard::LldpMalformed)
}

fn read(frame: &[u8]) -> Option<(Station, Duration)> {
    let mac = Some(Mac(*frame.get(6..)?.first_chunk()?)).filter(|mac| !mac.is_multicast())?;
    let mut rest = frame.get(14..)?;
    let mut mandatory = |wanted| take_tlv(&mut rest).filter(|(kind, _)| *kind == wanted).map(|tlv| tlv.1);
    let chassis_id = id(mandatory(CHASSIS_ID)?, CHASSIS_ADDRESSES)?;
    let port_id = id(mandatory(PORT_ID)?, PORT_ADDRESSES)?;
    let ttl = Duration::from_secs(u16::from_be_bytes(*mandatory(TTL)?.first_chunk()?).into());
    let mut system_name = None;
    // The End TLV may be left out, and a lone byte is padding.
    while rest.len() > 1 {
        match take_tlv(&mut rest)? {
            (END, _) => break,
            (CHASSIS_ID | PORT_ID | TTL, _) => return None,
            (SYSTEM_NAME, name) if name.len() <= MAX_TEXT => system_name = Some(text(name)),
            _ => {}
        }
    }
    Some((Station { mac, chassis_id, port_id, system_name }, ttl))
}

fn take_tlv<'a>(rest: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let head = u16::from_be_bytes(*rest.split_off(..2)?.first_chunk()?);
    Some(((head >> 9) as u8, rest.split_off(..usize::from(head & 0x1FF))?))
}

fn id(value: &[u8], [mac, network]: [u8; 2]) -> Option<String> {
    const IPV4: u8 = 1;
    const IPV6: u8 = 2;
    let (&subtype, id) = value.split_first().filter(|(_, id)| (1..=MAX_TEXT).contains(&id.len()))?;
    let address = match id {
        _ if subtype == mac => id.try_into().ok().map(|mac| Mac(mac).to_string()),
        &[IPV4, a, b, c, d] if subtype == network => Some(IpAddr::from([a, b, c, d]).to_string()),
        [IPV6, octets @ ..] if subtype == network => {
            <[u8; 16]>::try_from(octets).ok().map(|octets| IpAddr::from(octets).to_string())
        }
        _ => None,
    };
    Some(address.unwrap_or_else(|| text(id)))
}

/// Never longer than [`MAX_TEXT`], and with no control character.
fn text(bytes: &[u8]) -> String {
    match str::from_utf8(bytes).map(|text| text.trim_end_matches('\0')) {
        Ok(text) if !text.contains(char::is_control) && (!text.is_empty() || bytes.is_empty()) => text.into(),
        _ => bytes.iter().take(MAX_TEXT / 2).map(|byte| format!("{byte:02x}")).collect(),
    }
}

/// With a TTL of 0 it takes back what was said, and has only the mandatory TLVs.
pub(super) fn emit(source: Mac, identity: &Identity, ttl: u16) -> Vec<u8> {
    let mut frame = [&NEAREST_BRIDGE[..], &source.0, &ETHER_TYPE].concat();
    let mut put = |kind: u8, parts: &[&[u8]]| {
        let value = parts.concat();
        frame.put_u16(u16::from(kind) << 9 | value.len() as u16);
        frame.extend(value);
    };
    put(CHASSIS_ID, &[&[LOCAL_CHASSIS], cut(&identity.chassis_id)]);
    put(PORT_ID, &[&[INTERFACE_NAME], cut(&identity.port_id)]);
    put(TTL, &[&ttl.to_be_bytes()]);
    if ttl > 0 {
        put(SYSTEM_NAME, &[cut(&identity.system_name)]);
    }
    put(END, &[]);
    frame
}

fn cut(text: &str) -> &[u8] {
    (0..=MAX_TEXT.min(text.len())).rev().find_map(|len| text.get(..len)).unwrap_or_default().as_bytes()
}
