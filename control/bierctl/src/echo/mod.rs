//! `ping` and `traceroute`.

mod drawing;
mod verdict;

use std::collections::HashMap;
use std::net::IpAddr;

use anyhow::{Result, ensure};
use bier::{Bit, Bsl, Flow};
use bier_ops::{Table, printable};
use bierd_api::{EchoCounts, EchoReply, EchoRequest, Echoes, Half, Inquiry};
use clap::value_parser;

use crate::cell::{spaced, word};
use crate::daemon::Daemon;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// A tree of `show trees`; of 1+1, both halves are asked
    #[arg(required_unless_present = "bits")]
    tree: Option<String>,
    /// Ask along these bits instead, such as a bypass's path
    #[arg(long, value_name = "BITS", value_delimiter = ',', conflicts_with = "tree")]
    bits: Option<Vec<Bit>>,
    /// The sub-domain of --bits
    #[arg(long, value_name = "N", default_value_t = 0, requires = "bits")]
    sub_domain: u8,
    /// Their length, where the sub-domain has several
    #[arg(long, value_name = "N", requires = "bits", value_parser = bsl)]
    bsl: Option<Bsl>,
    /// Each link's bit from child to parent, where neither the file nor a PCE gives it
    #[arg(long, value_name = "BITS", value_delimiter = ',')]
    return_bits: Option<Vec<Bit>>,
    /// Take the ECMP members of this flow [default: the tree's first]
    #[arg(long, value_name = "[SOURCE,]GROUP")]
    flow: Option<Flow>,
    /// Make the requests as long as an IP packet of so many bytes
    #[arg(short, long, value_name = "BYTES", value_parser = value_parser!(u16).range(..=16_000))]
    size: Option<u16>,
    /// How long to wait for replies that are missing
    #[arg(long, value_name = "MS", default_value_t = Inquiry::TIMEOUT_MS)]
    #[arg(value_parser = value_parser!(u16).range(1..=Inquiry::MAX_TIMEOUT_MS.into()))]
    timeout: u16,
}

#[derive(clap::Args)]
pub(crate) struct Ping {
    #[command(flatten)]
    options: Options,
    /// Send so many requests, five a second
    #[arg(short = 'n', long, short_alias = 'c', value_name = "N", default_value_t = Inquiry::COUNT)]
    #[arg(value_parser = value_parser!(u16).range(1..=Inquiry::MAX_COUNT.into()))]
    count: u16,
}

fn bsl(text: &str) -> Result<Bsl> {
    Ok(text.parse::<u32>()?.try_into()?)
}

impl Options {
    fn inquiry(self) -> Inquiry {
        let mut inquiry = Inquiry::default();
        (inquiry.tree, inquiry.sub_domain, inquiry.bsl) = (self.tree, self.sub_domain, self.bsl);
        (inquiry.bits, inquiry.return_bits) = (self.bits.map(Into::into), self.return_bits.map(Into::into));
        (inquiry.flow, inquiry.size, inquiry.timeout_ms) = (self.flow, self.size, Some(self.timeout));
        inquiry
    }
}

/// One half, with its own replies.
struct Asked<'a> {
    root: &'a str,
    half: &'a Half,
    replies: Vec<&'a EchoReply>,
    by_prefix: HashMap<IpAddr, Vec<&'a EchoReply>>,
    size: Option<u16>,
}

pub(crate) fn ping(daemon: &Daemon, Ping { options, count }: Ping) -> Result<()> {
    let (size, mut inquiry) = (options.size, options.inquiry());
    inquiry.count = Some(count);
    report(daemon, &EchoRequest::Ping(inquiry), size, |asked| {
        let mut table = Table::new(["LEAF", "PREFIX", "HOPS", "ANSWERED", "DUPLICATES", "RTT-MS"]);
        for reply in asked.replies.iter().filter(|reply| reply.leaf) {
            let (answered, rtt) = (format!("{}/{count}", reply.answered), format!("{:.2}", reply.rtt_ms));
            table.row([&reply.name, &reply.prefix, &reply.hops, &answered, &reply.duplicates, &rtt]);
        }
        for leaf in &asked.half.silent {
            table.row([&"", leaf, &"", &format!("0/{count}"), &"", &""]);
        }
        (table.to_string(), verdict::of_ping(asked))
    })
}

pub(crate) fn traceroute(daemon: &Daemon, options: Options) -> Result<()> {
    let (size, request) = (options.size, EchoRequest::Traceroute(options.inquiry()));
    report(daemon, &request, size, |asked| (drawing::draw(asked), verdict::of_traceroute(asked)))
}

/// `show` gives a half's picture, and the sentences under it. Fails if a leaf never answered.
fn report(
    daemon: &Daemon,
    request: &EchoRequest,
    size: Option<u16>,
    show: impl Fn(&Asked) -> (String, Vec<String>),
) -> Result<()> {
    let echoes: Echoes = daemon.call(request)?;
    daemon.output(&echoes, |Echoes { root, replies, halves, limited, .. }| {
        let parts = halves.iter().map(|half| {
            let replies = Vec::from_iter(replies.iter().filter(|reply| reply.member == half.member));
            let mut by_prefix = HashMap::<_, Vec<_>>::new();
            replies.iter().for_each(|reply| by_prefix.entry(reply.prefix).or_default().push(*reply));
            let (picture, sentences) = show(&Asked { root, half, replies, by_prefix, size });
            let title = half.member.map(|member| format!("The {} tree:\n", word(member))).unwrap_or_default();
            let words = String::from_iter(sentences.iter().map(|it| format!("{}\n", printable(it))));
            format!("{title}{picture}{}{words}", if words.is_empty() { "" } else { "\n" })
        });
        let lost =
            format!("{limited} messages were over this router's limit meanwhile, and may be missing.\n");
        Vec::from_iter(parts.chain((*limited > 0).then_some(lost))).join("\n")
    })?;
    ensure!(echoes.silent.is_empty(), "no reply came from {}", spaced(&echoes.silent));
    ensure!(echoes.unexplained.is_empty(), "no reply explains {}", spaced(echoes.unexplained.iter()));
    ensure!(echoes.replies.iter().any(|reply| reply.leaf), "no leaf answered");
    Ok(())
}

pub(crate) fn counts(daemon: &Daemon) -> Result<()> {
    daemon.print(&EchoRequest::CountEchoes, |counts: EchoCounts| {
        let mut table = Table::new(["MESSAGE", "SENT", "RECEIVED"]);
        table.row([&"request", &counts.requests_sent, &counts.requests_received]);
        table.row([&"reply", &counts.replies_sent, &counts.replies_received]);
        table
    })
}

impl Asked<'_> {
    /// The routers that a branch of the router at this distance leads to.
    fn behind(&self, branch: &bierd_api::Branch, hops: u8) -> impl Iterator<Item = &EchoReply> {
        let nearest = move |prefix| self.by_prefix.get(&prefix)?.iter().find(|it| it.hops > hops);
        branch.leads_to.iter().copied().filter_map(nearest).copied()
    }
}

fn name(reply: &EchoReply) -> String {
    if reply.name.is_empty() { reply.prefix.to_string() } else { reply.name.clone() }
}
