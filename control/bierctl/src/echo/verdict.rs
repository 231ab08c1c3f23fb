//! Where a tree ends and why, in words.

use std::collections::BTreeSet;

use bierd_api::{Branch, BranchState, EchoReply, Fault, UnusedLink};

use super::{Asked, name};
use crate::cell::spaced;

/// A router that has answered, or the root.
struct Sender<'a> {
    name: String,
    hops: u8,
    branches: &'a [Branch],
    unused: &'a [UnusedLink],
    /// The requests went no further, for a reason that is told already.
    is_spent: bool,
    /// Requests of the size that was asked for came this far.
    got_size: bool,
}

fn senders<'a>(asked: &'a Asked) -> impl Iterator<Item = Sender<'a>> {
    let (branches, unused) = (&asked.half.branches, &asked.half.unused);
    let root =
        Sender { name: asked.root.to_owned(), hops: 0, branches, unused, is_spent: false, got_size: true };
    [root].into_iter().chain(asked.replies.iter().map(|reply| Sender {
        name: name(reply),
        hops: reply.hops,
        branches: &reply.branches,
        unused: &reply.unused,
        is_spent: reply.faults.contains(&Fault::TtlExpired),
        got_size: !reply.faults.contains(&Fault::OnlyShort),
    }))
}

/// A ping hears only the leaves, and the routers that could not send it on.
pub(super) fn of_ping(asked: &Asked) -> Vec<String> {
    let mut sentences = Vec::new();
    for sender in senders(asked) {
        sentences.extend(sender.branches.iter().filter_map(|branch| of_state(&sender.name, branch, asked)));
    }
    sentences.extend(asked.replies.iter().flat_map(|reply| of_router(reply)));
    if !asked.half.silent.is_empty() || !asked.half.unexplained.is_empty() {
        sentences.push(match asked.size {
            Some(size) => {
                format!("Not all leaves get {size} bytes; `traceroute --size {size}` shows where they stop.")
            }
            None => "Not all leaves answer; `traceroute` shows where the tree stops.".to_owned(),
        });
    }
    sentences
}

pub(super) fn of_traceroute(asked: &Asked) -> Vec<String> {
    let (mut sentences, mut is_broken_off) = (Vec::new(), false);
    for sender in senders(asked) {
        for branch in sender.branches {
            is_broken_off |= branch.leads_to.is_empty();
            sentences.extend(of_state(&sender.name, branch, asked));
            sentences.extend(of_silence(&sender, branch));
            for reply in asked.behind(branch, sender.hops) {
                is_broken_off |= reply.faults.contains(&Fault::Miscabled);
                sentences.extend(of_link(&sender, branch, reply, asked));
            }
        }
    }
    sentences.extend(asked.replies.iter().flat_map(|reply| of_router(reply)));
    // Behind a branch that has broken off, bits are left over anyway.
    if !is_broken_off && !asked.half.unexplained.is_empty() {
        sentences.push(of_leftover_bits(asked));
    }
    sentences.extend(of_size(asked));
    sentences.dedup();
    sentences
}

/// No router says whose a bit should have been. The suspects are the links to routers that were not reached.
fn of_leftover_bits(asked: &Asked) -> String {
    let reached = BTreeSet::from_iter(senders(asked).map(|sender| sender.name));
    let suspects = senders(asked).flat_map(|Sender { name, unused, .. }| {
        let onward = unused.iter().filter(|link| !reached.contains(&link.neighbor));
        onward.map(move |UnusedLink { bit, neighbor, .. }| format!("{name} has {bit} for {neighbor}"))
    });
    let (suspects, bits) = (Vec::from_iter(suspects).join(", "), spaced(asked.half.unexplained.iter()));
    let hint = if suspects.is_empty() { suspects } else { format!(" Links that lead on: {suspects}.") };
    format!(
        "No router on the tree has the bits {bits}: a bit is wrong, in a router's file or in the tree.{hint}"
    )
}

/// What the sender itself knows of a link.
fn of_state(from: &str, branch: &Branch, asked: &Asked) -> Option<String> {
    let Branch { neighbor, mtu, .. } = branch;
    Some(match branch.state {
        BranchState::Bypassed => format!("{from} has lost {neighbor}, and sends round it."),
        BranchState::Down => format!("{from}'s link to {neighbor} is down, and no bypass stands in for it."),
        BranchState::Unresolved => {
            format!("{from} cannot send to {neighbor}, which answers neither ARP nor ND.")
        }
        BranchState::TooBig => {
            let what =
                asked.size.map_or("the requests".to_owned(), |size| format!("packets of {size} bytes"));
            format!(
                "{from} drops {what} for {neighbor}: with their headers they are over that link's MTU of {mtu}."
            )
        }
        _ => return None,
    })
}

fn of_silence(sender: &Sender, branch: &Branch) -> Option<String> {
    let (from, Branch { neighbor, bit, .. }) = (&sender.name, branch);
    Some(match (branch.state, branch.skipped) {
        _ if sender.is_spent || !branch.leads_to.is_empty() => return None,
        (BranchState::Up, _) => format!(
            "{from} sends on {bit} to {neighbor}, and nothing comes back: the cable is cut, or {neighbor} has stopped."
        ),
        (BranchState::Bypassed, None) => {
            format!(
                "{neighbor} does not answer by the bypass either: it has stopped, or the bypass is broken too."
            )
        }
        (BranchState::Bypassed, Some(link)) => {
            format!("Nothing comes back from {from}'s bypass to the router behind {neighbor}'s link {link}.")
        }
        _ => return None,
    })
}

/// What only the receiver knows of a link.
fn of_link(sender: &Sender, branch: &Branch, reply: &EchoReply, asked: &Asked) -> Option<String> {
    let (from, neighbor, to, port) = (&sender.name, &branch.neighbor, name(reply), &reply.port);
    if reply.faults.contains(&Fault::Miscabled) {
        Some(format!(
            "What {from} sends to {neighbor} arrives at {to}, on its port {port}: the cable is in the wrong port, or \
             {from} has a wrong `mac` for {neighbor}."
        ))
    } else if reply.faults.contains(&Fault::OnlyShort)
        && sender.got_size
        && branch.state != BranchState::TooBig
    {
        Some(format!(
            "The link from {from} to {to} carries short packets, but loses those of {} bytes.",
            asked.size?
        ))
    } else if reply.hops > sender.hops + 1 {
        Some(format!("Between {from} and {to}, a router forwards but does not answer."))
    } else {
        None
    }
}

fn of_router(reply: &EchoReply) -> impl Iterator<Item = String> {
    let faults = reply.faults.iter().filter_map(|fault| match fault {
        Fault::NoBits => Some("gets the packets, but has none of the tree's bits: check those in its file"),
        Fault::NoWayBack => Some("has no bit for the way back: check its file, or give --return-bits"),
        Fault::OtherTable => Some("takes the BIFT-id for another sub-domain or set: check its `first-id`"),
        Fault::NotUnderstood => Some("does not understand the request"),
        Fault::TtlExpired => Some("cannot send the packets on: the tree's `ttl` ends there"),
        _ => None,
    });
    let twice = (reply.duplicates > 0).then_some("gets packets twice: two branches lead to it");
    faults.chain(twice).map(|words| format!("{} {words}.", name(reply)))
}

fn of_size(asked: &Asked) -> Option<String> {
    let largest = asked.half.largest_packet?;
    let links = senders(asked).flat_map(|it| it.branches.iter().map(move |branch| (branch, it.name.clone())));
    let links = Vec::from_iter(links);
    let (narrowest, from) = links.iter().min_by_key(|(branch, _)| branch.mtu)?;
    let is_by_link = asked.replies.iter().all(|reply| reply.edge_mtu != Some(largest));
    let cause = match is_by_link && links.iter().any(|(branch, _)| branch.mtu > narrowest.mtu) {
        true => format!(": the link from {from} to {} has an MTU of {}", narrowest.neighbor, narrowest.mtu),
        false => String::new(),
    };
    Some(format!("The largest packet that the tree carries has {largest} bytes{cause}."))
}
