//! From what the operator asks to the surveys that find it out, and back to the answer.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use bier::{Bit, BitSet, Flow};
use bier_oam::{Method, Subject, Survey, Table};
use bierd_api::{Echoes, Inquiry, Member};
use bierd_config::{Action, Dscp};
use dataplane::{TableSpec, Tally, Tree, TreeRules};

use super::decision::Packet;
use super::station::Station;
use crate::pcc;
use crate::router::Router;
use crate::trees::Installed;

/// The label and the control word of a 1+1 tree's packet.
const NUMBERING: u16 = 8;

/// One tree to ask, as its packets are sent.
pub(super) struct Target {
    pub(super) bift: usize,
    pub(super) bits: BitSet,
    pub(super) ttl: u8,
    pub(super) dscp: u8,
    pub(super) flow: Option<Flow>,
    pub(super) leaves: Vec<IpAddr>,
    pub(super) member: Option<Member>,
}

pub(super) struct Run {
    pub(super) survey: Survey,
    pub(super) handle: u32,
    member: Option<Member>,
    /// Its ids, without its adjacencies.
    table: TableSpec,
    rules: TreeRules,
    bfr_id: u16,
    entropy: u32,
    /// The longest packet that a port here takes. A longer one would not fit a buffer.
    room: usize,
}

pub(super) fn runs(
    router: &Router,
    pcc: &pcc::Client,
    method: Method,
    inquiry: &Inquiry,
) -> Result<Vec<Run>> {
    let (config, most) = (router.config(), Inquiry::MAX_COUNT);
    ensure!(inquiry.count.is_none_or(|count| (1..=most).contains(&count)), "the count must be 1 to {most}");
    let targets = match (&inquiry.tree, &inquiry.bits) {
        (Some(name), None) => halves(router, pcc, name)?,
        (None, Some(bits)) => {
            let bift = config.check_tree(inquiry.sub_domain, inquiry.bsl, bits)?;
            vec![Target {
                bift,
                bits: bits.clone(),
                ttl: u8::MAX,
                dscp: 0,
                flow: None,
                leaves: vec![],
                member: None,
            }]
        }
        _ => bail!("name a tree, or give --bits"),
    };
    let run = |target: Target| {
        ensure!(!config.is_plain(target.bift), "ping and traceroute are for BIER-TE, and this is plain BIER");
        let bift = &config.bifts[target.bift];
        let mut pairs = pcc.reverse_bits(bift.sub_domain, bift.bsl).unwrap_or_default();
        pairs.extend(&config.bift_options[target.bift].reverse_bits);
        Run::new(router, target, &pairs, method, inquiry)
    };
    targets.into_iter().map(run).collect()
}

/// A tree, and any other that carries the same packets.
fn halves(router: &Router, pcc: &pcc::Client, name: &str) -> Result<Vec<Target>> {
    let tree = router.trees().get(name);
    let tree =
        tree.with_context(|| format!("no tree {name:?} forwards from here; see `bierctl show trees`"))?;
    let target = |tree @ Installed { spec, .. }: &Installed, bits: &BitSet, member| {
        let mut leaves = pcc.lsp(&spec.name).leaves;
        leaves.retain(|leaf| *leaf != router.config().router.prefix);
        let bift = router.config().check_tree(spec.sub_domain, Some(spec.bsl), bits)?;
        let dscp = if let Dscp::Fixed(dscp) = tree.dscp() { dscp } else { 0 };
        Ok(Target {
            bift,
            bits: bits.clone(),
            ttl: spec.ttl,
            dscp,
            flow: spec.flows.first().copied(),
            leaves,
            member,
        })
    };
    if let Some(second) = &tree.redundant_bits {
        let both = [(&tree.spec.bits, Member::Working), (second, Member::Protecting)];
        return both.into_iter().map(|(bits, member)| target(tree, bits, Some(member))).collect();
    }
    let mut both = Vec::from_iter([tree].into_iter().chain(router.trees().partner(&tree.spec)));
    both.sort_by_key(|tree| tree.member() == Some(Member::Protecting));
    both.into_iter().map(|tree| target(tree, &tree.spec.bits, tree.member())).collect()
}

impl Run {
    /// `pairs` are the bits of the links that have one for each direction.
    pub(super) fn new(
        station: &impl Station,
        target: Target,
        pairs: &[[Bit; 2]],
        method: Method,
        inquiry: &Inquiry,
    ) -> Result<Self> {
        let (config, Target { bift, bits, ttl, dscp, flow, leaves, member }) = (station.config(), target);
        let table = &config.bifts[bift];
        let way_back = match &inquiry.return_bits {
            Some(given) => {
                config.check_tree(table.sub_domain, Some(table.bsl), given).map(|_| given.clone())?
            }
            None => {
                let own = table.adjacencies.iter().filter(|it| matches!(it.action, Action::Decap(_)));
                reversed(&bits, pairs).chain(own.map(|it| it.bit).take(1)).collect()
            }
        };
        let entropy = inquiry.flow.or(flow).map_or(0, entropy);
        let mut subject =
            Subject::new(Table { sub_domain: table.sub_domain, bsl: table.bsl }, bits, <_>::default());
        (subject.is_multi, subject.way_back, subject.ttl) = (table.multi_id.is_some(), way_back, ttl);
        (subject.leaves, subject.numbering) = (leaves, member.map_or(0, |_| NUMBERING));
        let padded = inquiry.size.map_or(0, |size| usize::from(size) + usize::from(subject.numbering));
        subject.root =
            Packet { station, bift, entropy, len: subject.header_len() + padded }.decide(&subject.bits);

        let (timeout, most) = (inquiry.timeout_ms.unwrap_or(Inquiry::TIMEOUT_MS), Inquiry::MAX_TIMEOUT_MS);
        ensure!((1..=most).contains(&timeout), "the timeout must be 1 to {most} ms");
        let (handle, mut rules) = (rand::random(), TreeRules::default());
        rules.dscp = Some(dscp);
        Ok(Self {
            survey: Survey::new(
                subject,
                method,
                inquiry.size,
                Duration::from_millis(timeout.into()),
                handle,
            )?,
            handle,
            member,
            table: TableSpec { adjacencies: Vec::new(), ..station.tables()[bift] },
            rules,
            bfr_id: config.router.bfr_id,
            entropy,
            room: (0..config.ports.len()).map(|port| station.mtu(port).into()).max().unwrap_or(0),
        })
    }

    /// The packets that are due, or `None` once it is over.
    pub(super) fn poll(&mut self, now: Instant, clock: SystemTime) -> Option<Vec<Vec<u8>>> {
        let packets = self.survey.poll(now, clock)?.into_iter().flat_map(|probe| {
            let tree =
                Tree::with_rules(&self.table, &probe.bits, probe.ttl, self.bfr_id, Tally::new(1), self.rules);
            tree.map(|tree| tree.oam_packets(self.entropy, &probe.message)).unwrap_or_default()
        });
        Some(packets.filter(|packet| packet.len() <= self.room).collect())
    }
}

/// Each bit's other direction, which for most is the bit itself.
fn reversed(bits: &BitSet, pairs: &[[Bit; 2]]) -> impl Iterator<Item = Bit> {
    let both_ways = pairs.iter().flat_map(|&[a, b]| [(a, b), (b, a)]);
    let (paired, backs): (BTreeSet<_>, Vec<_>) = both_ways.filter(|(there, _)| bits.contains(*there)).unzip();
    bits.iter().filter(move |bit| !paired.contains(bit)).chain(backs)
}

/// Of a flow's first source and group.
fn entropy(flow: Flow) -> u32 {
    let any =
        if flow.group().is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    Tree::entropy(flow.source().unwrap_or(any), flow.group())
}

pub(super) fn echoes(root: &str, runs: &[Run]) -> Echoes {
    let mut echoes = Echoes::default();
    root.clone_into(&mut echoes.root);
    for run in runs {
        let mut findings = run.survey.findings();
        findings.half.member = run.member;
        findings.replies.iter_mut().for_each(|reply| reply.member = run.member);
        echoes.replies.extend(findings.replies);
        echoes.halves.push(findings.half);
    }
    let halves = || echoes.halves.iter();
    let silent = BTreeSet::from_iter(halves().flat_map(|half| half.silent.iter().copied()));
    let unexplained = halves().flat_map(|half| half.unexplained.iter()).collect();
    let largest = halves().filter_map(|half| half.largest_packet).min();
    (echoes.silent, echoes.unexplained, echoes.largest_packet) =
        (silent.into_iter().collect(), unexplained, largest);
    echoes
}
