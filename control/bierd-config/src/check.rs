//! What the checks of all sections share: ranges, names, and mistakes that know their place in the file.

use std::collections::{BTreeSet, HashMap};
use std::fmt::{self, Display};
use std::net::IpAddr;
use std::ops::{Range, RangeInclusive};

use bier::{Header, Mac};
use bier_ops::{FileError, Places, TextFile};
use ipnet::IpNet;
use serde::de::value::SeqAccessDeserializer;
use serde::{Deserialize, Deserializer, de};
use toml::Spanned;

const MAX_NAME: usize = 255;

/// A lane's number takes four bits of its MAC.
const MAX_LANES: u8 = 16;

/// A refusal lists the names that would do, if they are no more than this.
const MOST_LISTED: usize = 12;

/// RFC 3032 §2.1 reserves the labels below 16.
pub(crate) const LABELS: RangeInclusive<u32> = 16..=Header::MAX_BIFT_ID;

/// A value that is refused, and where it stands.
pub(crate) struct Mistake {
    pub(crate) span: Range<usize>,
    pub(crate) message: String,
}

pub(crate) type Checked<T> = Result<T, Mistake>;

impl Mistake {
    pub(crate) fn at<T>(place: &Spanned<T>, message: impl Display) -> Self {
        Self { span: place.span(), message: message.to_string() }
    }

    /// From its place in the part of the file that was parsed to its place in the file.
    pub(crate) fn placed(self, places: &Places) -> Self {
        Self { span: places.in_file(self.span), ..self }
    }

    pub(crate) fn error(self, file: &TextFile) -> FileError {
        file.error_at(self.span, self.message)
    }
}

/// Returns a [`Mistake`] at a spanned value, with a formatted message.
macro_rules! refuse {
    ($place:expr, $($message:tt)+) => {
        return Err($crate::check::Mistake::at($place, format_args!($($message)+)))
    };
}
pub(crate) use refuse;

/// An integer as written. Its range is checked afterwards, so that the refusal can name the key.
pub(crate) type Number = Spanned<Integer>;

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a whole number, without quotes")]
pub(crate) enum Integer {
    Whole(i64),
}

impl Display for Integer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self::Whole(value) = self;
        value.fmt(f)
    }
}

/// An enum with lower-case names, written in any letter case.
#[derive(Clone, Default, Deserialize)]
#[serde(transparent, bound = "T: de::DeserializeOwned")]
pub(crate) struct Keyword<T>(#[serde(deserialize_with = "bier_ops::keyword")] pub(crate) T);

pub(crate) fn within<T>(key: &str, number: &Number, range: RangeInclusive<T>) -> Checked<T>
where
    T: TryFrom<i64> + PartialOrd + Display,
{
    let Integer::Whole(value) = number.get_ref();
    match T::try_from(*value) {
        Ok(value) if range.contains(&value) => Ok(value),
        _ => refuse!(number, "{key} = {number} is out of range; use {} to {}", range.start(), range.end()),
    }
}

pub(crate) fn optional<T>(key: &str, number: &Option<Number>, range: RangeInclusive<T>) -> Checked<Option<T>>
where
    T: TryFrom<i64> + PartialOrd + Display,
{
    number.as_ref().map(|number| within(key, number, range)).transpose()
}

pub(crate) fn lanes(written: &Option<Number>) -> Checked<u8> {
    let lanes = optional("lanes", written, 1..=MAX_LANES)?.unwrap_or(1);
    match written {
        Some(number) if !lanes.is_power_of_two() => {
            refuse!(number, "lanes = {lanes} is not a power of two; use {}", lanes.next_power_of_two())
        }
        _ => Ok(lanes),
    }
}

pub(crate) fn name(name: &Spanned<String>) -> Checked<String> {
    let text = name.get_ref();
    if text.is_empty() || text.len() > MAX_NAME {
        refuse!(name, "name = {text:.40?} has {} bytes; use 1 to {MAX_NAME}", text.len());
    }
    Ok(text.clone())
}

pub(crate) fn unicast_mac(mac: &Spanned<Mac>) -> Checked<Mac> {
    if mac.get_ref().is_multicast() || *mac.get_ref() == Mac::default() {
        refuse!(mac, "mac = \"{mac}\" is not a unicast address; use one such as \"02:00:00:00:00:01\"");
    }
    Ok(*mac.get_ref())
}

pub(crate) fn unicast(key: &str, address: &Spanned<IpAddr>) -> Checked<IpAddr> {
    if !is_unicast(*address.get_ref()) {
        refuse!(address, "{key} = \"{address}\" is not a unicast address; use the address of one router");
    }
    Ok(*address.get_ref())
}

pub(crate) fn own_addresses(written: Option<&Spanned<Prefixes>>) -> Checked<Vec<IpNet>> {
    let Some(written) = written else { return Ok(Vec::new()) };
    if let Some(address) = written.get_ref().0.iter().find(|address| !is_unicast(address.addr())) {
        refuse!(written, "address = \"{address}\" is not a unicast address; give the port's own");
    }
    Ok(written.get_ref().0.clone())
}

pub(crate) fn is_unicast(address: IpAddr) -> bool {
    let is_broadcast = matches!(address, IpAddr::V4(address) if address.is_broadcast());
    !(address.is_multicast() || address.is_unspecified() || is_broadcast)
}

pub(crate) fn family(address: IpAddr) -> &'static str {
    if address.is_ipv4() { "IPv4" } else { "IPv6" }
}

pub(crate) fn taken(section: &str, name: &Spanned<String>) -> Mistake {
    Mistake::at(
        name,
        format_args!("name = {:?} is taken by an earlier [[{section}]]; rename one", name.get_ref()),
    )
}

/// The names of one kind of section, numbered in the file's order.
pub(crate) struct Names {
    section: &'static str,
    indexes: HashMap<String, usize>,
}

impl Names {
    pub(crate) fn new(section: &'static str) -> Self {
        Self { section, indexes: HashMap::new() }
    }

    pub(crate) fn define(&mut self, written: &Spanned<String>) -> Checked<String> {
        let (name, index) = (name(written)?, self.indexes.len());
        if self.indexes.insert(name.clone(), index).is_some() {
            return Err(taken(self.section, written));
        }
        Ok(name)
    }

    pub(crate) fn find(&self, key: &str, written: &Spanned<String>) -> Checked<usize> {
        let (name, section) = (written.get_ref(), self.section);
        if let Some(index) = self.indexes.get(name) {
            return Ok(*index);
        }
        if self.indexes.is_empty() || self.indexes.len() > MOST_LISTED {
            refuse!(written, "{key} = {name:?} names no [[{section}]]; check its spelling, or add one");
        }
        let known: BTreeSet<_> = self.indexes.keys().collect();
        refuse!(written, "{key} = {name:?} names no [[{section}]]; add one, or use one of {known:?}")
    }
}

/// One string or a list of them, each an address with or without a prefix length.
#[derive(Clone)]
pub(crate) struct Prefixes(pub(crate) Vec<IpNet>);

impl<'de> Deserialize<'de> for Prefixes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(PrefixesVisitor).map(Self)
    }
}

struct PrefixesVisitor;

impl<'de> de::Visitor<'de> for PrefixesVisitor {
    type Value = Vec<IpNet>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an address such as \"198.51.100.1/30\", or a list of them")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<IpNet>, E> {
        Ok(vec![prefix(text)?])
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Vec<IpNet>, A::Error> {
        Vec::<String>::deserialize(SeqAccessDeserializer::new(list))?
            .iter()
            .map(|text| prefix(text))
            .collect()
    }
}

fn prefix<E: de::Error>(text: &str) -> Result<IpNet, E> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        E::custom(format_args!("{text:?} is not an address; write \"198.51.100.1/30\" or \"2001:db8::1/64\""))
    })
}
