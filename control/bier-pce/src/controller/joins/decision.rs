//! For one (S,G): where it is to enter, who is to deliver it, and why anyone is left out.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use bier::Flow;
use pcep::topology::Activity;

use super::members::{Site, key};
use super::{MAX_TREES, Served};
use crate::channel::Channel;
use crate::controller::Controller;

pub(super) struct Decision<'a> {
    pub(super) channel: &'a Channel,
    pub(super) root: Site,
    pub(super) listeners: BTreeMap<Site, Standing>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Standing {
    Forwards,
    /// The sender is on its LAN.
    Local,
    /// That site delivers to its LAN.
    Standby(Site),
    /// Its router stays a leaf, or stays none, until all routers of its LAN have reported.
    Unsure,
    Refused(Refusal),
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum Refusal {
    #[error("the flow is in tree {0:?}, which joins do not change")]
    OtherTree(String),
    #[error("no channel holds the flow; allow it with `channel add`")]
    NoChannel,
    #[error("channel {0:?} denies the flow")]
    Denied(String),
    #[error("no sender has been seen")]
    NoSender,
    #[error("the sender's TTL is 1, so its packets may not leave their LAN; raise it")]
    Expires,
    #[error("channel {0:?} does not have {1} among its roots")]
    NotARoot(String, String),
    #[error("channel {0:?} does not have {1} among its leaves")]
    NotALeaf(String, String),
    #[error("the router is not in the domain")]
    Stranger,
    #[error("{0} has no decap bit")]
    NoDecap(String),
    #[error("{0}'s port is down")]
    PortDown(String),
    #[error("{0} has no session")]
    NoSession(String),
    #[error("another router of the LAN has yet to report")]
    Unsure,
    #[error("the group has its {1} sources; raise --max-sources of channel {0:?}")]
    Sources(String, u16),
    #[error("joins have built {MAX_TREES} trees, the limit")]
    Trees,
}

impl Controller {
    pub(super) fn channel_for(&self, flow: Flow) -> Result<(&String, &Channel), Refusal> {
        match (self.intent.tree_of(flow), self.intent.channel_of(flow)) {
            (Some((name, _)), _) => Err(Refusal::OtherTree(name.clone())),
            (None, None) => Err(Refusal::NoChannel),
            (None, Some((name, channel))) if channel.deny => Err(Refusal::Denied(name.clone())),
            (None, Some(found)) => Ok(found),
        }
    }

    pub(super) fn decide(&self, flow: Flow) -> Result<Decision<'_>, Refusal> {
        let (found @ (name, channel), served) = (self.channel_for(flow)?, self.joins.served.get(&key(flow)));
        let listeners = self.joins.members.listeners_of(flow);
        let root = self.choose_root(flow, found, served, &listeners)?;
        if served.is_none() {
            if self.joins.places.taken(flow.group()) >= usize::from(channel.max_sources) {
                return Err(Refusal::Sources(name.clone(), channel.max_sources));
            } else if self.joins.served.len() >= MAX_TREES {
                return Err(Refusal::Trees);
            }
        }
        Ok(Decision { channel, root, listeners: self.choose_forwarders(flow, found, root, listeners) })
    }

    /// The root moves only when its sender is idle or gone, or another reaches more listeners.
    fn choose_root(
        &self,
        flow: Flow,
        channel: (&String, &Channel),
        served: Option<&Served>,
        listeners: &BTreeSet<Site>,
    ) -> Result<Site, Refusal> {
        let (lans, senders) = (&self.joins.lans, self.joins.members.senders.get(&key(flow)));
        let senders = senders.ok_or(Refusal::NoSender)?;
        let is_root = |site| served.is_some_and(|served| served.root == site);
        let refusal = |(site, activity): (&Site, &Activity)| {
            self.check_sender(flow, *site, *activity, channel, is_root(*site)).err()
        };
        // The routers of one LAN see its sender start and stop at different moments.
        let is_active =
            |site| senders.iter().any(|(at, it)| !it.is_idle && lans.segment(*at) == lans.segment(site));
        let fit = senders.iter().filter(|sender| refusal(*sender).is_none()).map(|(site, _)| *site);
        let rank = |&site: &Site| {
            let reached = lans.reached_from(site, listeners);
            (reached > 0, is_active(site), reached, is_root(site), Reverse(site))
        };
        fit.max_by_key(rank).ok_or_else(|| senders.iter().find_map(refusal).unwrap_or(Refusal::NoSender))
    }

    pub(super) fn check_sender(
        &self,
        flow: Flow,
        site: Site,
        activity: Activity,
        (name, channel): (&String, &Channel),
        is_root: bool,
    ) -> Result<(), Refusal> {
        let (lans, router) = (&self.joins.lans, self.name_of(site).ok_or(Refusal::Stranger)?);
        Err(if activity.expires {
            Refusal::Expires
        } else if !channel.admits_root(router) {
            Refusal::NotARoot(name.clone(), router.into())
        } else if lans.is_down(site) {
            Refusal::PortDown(router.into())
        } else if let Some(tree) = lans.beside(site).find_map(|other| self.own_tree(other, flow)) {
            Refusal::OtherTree(tree.into())
        } else if !is_root && !self.peer_of(router).is_some_and(|peer| peer.is_synchronised) {
            Refusal::NoSession(router.into())
        } else if !is_root && lans.is_unsure(site) {
            Refusal::Unsure
        } else {
            return Ok(());
        })
    }

    /// The tree in a router's own file that takes a flow.
    fn own_tree(&self, site: Site, flow: Flow) -> Option<&str> {
        self.peer_of(self.name_of(site)?)?.lsps.configured_for(flow)
    }

    /// One for each LAN.
    fn choose_forwarders(
        &self,
        flow: Flow,
        channel: (&String, &Channel),
        root: Site,
        listeners: BTreeSet<Site>,
    ) -> BTreeMap<Site, Standing> {
        let (lans, domain) = (&self.joins.lans, &self.network.domain);
        let leaves = self.served_tree(flow).map_or(&[][..], |(_, it)| &it.request.leaves);
        let standing = |site: Site| {
            let Some(router) = domain.with_prefix(site.router).map(|index| &domain.routers[index]) else {
                return Standing::Refused(Refusal::Stranger);
            };
            if lans.segment(site) == lans.segment(root) {
                Standing::Local
            } else if !channel.1.admits_leaf(&router.name) {
                Standing::Refused(Refusal::NotALeaf(channel.0.clone(), router.name.clone()))
            } else if router.decap.is_none() {
                Standing::Refused(Refusal::NoDecap(router.name.clone()))
            } else if lans.is_down(site) {
                Standing::Refused(Refusal::PortDown(router.name.clone()))
            } else if lans.is_unsure(site) {
                Standing::Unsure
            } else {
                Standing::Forwards
            }
        };
        let mut all = BTreeMap::from_iter(listeners.into_iter().map(|site| (site, standing(site))));
        let willing = all.iter().filter(|(_, it)| **it == Standing::Forwards).map(|(site, _)| *site);
        let best = self.elect(self.joins.duties.get(&key(flow)), root.router, leaves, willing);
        for (site, standing) in all.iter_mut().filter(|(_, it)| **it == Standing::Forwards) {
            if let Some(other) = best.get(&lans.segment(*site)).filter(|best| *best != site) {
                *standing = Standing::Standby(*other);
            }
        }
        all
    }

    pub(super) fn name_of(&self, site: Site) -> Option<&str> {
        Some(self.network.domain.name(self.network.domain.with_prefix(site.router)?))
    }
}
