//! The channels, senders and listeners, as the operator is shown them. Whatever is not served says why.

use std::collections::HashMap;

use bier::Flow;
use pcep::topology::Activity;

use super::decision::{Decision, Refusal, Standing};
use super::members::{Site, key, of_groups};
use crate::api::{ChannelRow, ListenerRow, ListenerState, Place, SenderRow, SenderState, TreeState};
use crate::controller::Controller;

/// The decision on a flow, and how its tree stands if it has one.
type Outlook<'a> = (Result<Decision<'a>, Refusal>, Option<(TreeState, Option<String>)>);
/// Its state, its tree, and why it is not served.
type Service = (ListenerState, Option<String>, Option<String>);

impl Controller {
    pub(crate) fn channels(&self) -> Vec<ChannelRow> {
        let mut trees = HashMap::<_, usize>::new();
        for (name, _) in self.joins.served.keys().filter_map(|(_, flow)| self.intent.channel_of(*flow)) {
            *trees.entry(name).or_default() += 1;
        }
        let rows = self.intent.channels.iter().map(|(name, channel)| ChannelRow {
            name: name.clone(),
            channel: channel.clone(),
            trees: trees.get(name).copied().unwrap_or(0),
        });
        rows.collect()
    }

    /// The listeners, the senders, and the records that were past a router's limit.
    pub(crate) fn member_counts(&self) -> (usize, usize, u64) {
        let members = &self.joins.members;
        let listeners = members.listeners.values().map(|sites| sites.len()).sum();
        (listeners, members.senders.values().map(|sites| sites.len()).sum(), members.refused)
    }

    pub(crate) fn senders(&self) -> Vec<SenderRow> {
        let rows = self.joins.members.senders.iter().flat_map(|(&(group, flow), sites)| {
            sites.iter().map(move |(&site, &activity)| {
                let tree = self.tree_from(flow, site, activity);
                SenderRow {
                    place: self.place(site),
                    source: flow.source().unwrap_or(group),
                    group,
                    mac: activity.mac,
                    state: if activity.is_idle { SenderState::Idle } else { SenderState::Active },
                    channel: self.intent.channel_of(flow).map(|(name, _)| name.clone()),
                    tree: tree.clone().ok(),
                    detail: tree.err(),
                }
            })
        });
        rows.collect()
    }

    fn tree_from(&self, flow: Flow, site: Site, activity: Activity) -> Result<String, String> {
        let (served, text) = (self.joins.served.get(&key(flow)), |refusal: Refusal| refusal.to_string());
        let is_root = served.is_some_and(|served| served.root == site);
        self.check_sender(flow, site, activity, self.channel_for(flow).map_err(text)?, is_root)
            .map_err(text)?;
        let Decision { root, listeners, .. } = self.decide(flow).map_err(text)?;
        let lans = &self.joins.lans;
        match served {
            Some(served) if is_root => Ok(served.tree.name.clone()),
            Some(_) if lans.segment(root) == lans.segment(site) => {
                Err(format!("{} takes it from this LAN", self.place(root)))
            }
            Some(_) => Err(format!("the same source is seen at {}, which has the tree", self.place(root))),
            None if listeners.is_empty() => Err("nobody listens".into()),
            None => Err("no listener needs a tree, or may have one; see `show listeners`".into()),
        }
    }

    pub(crate) fn listeners(&self) -> Vec<ListenerRow> {
        let (mut decisions, mut rows) = (HashMap::<Flow, Outlook>::new(), Vec::new());
        for (&(group, wanted), sites) in &self.joins.members.listeners {
            let flows = Vec::from_iter(self.joins.members.sent_within(wanted));
            if decisions.keys().next().is_some_and(|flow| flow.group() != group) {
                decisions = HashMap::new();
            }
            flows.iter().for_each(|flow| _ = decisions.entry(*flow).or_insert_with(|| self.outlook(*flow)));
            for &site in sites {
                let mut all = Vec::from_iter(flows.iter().map(|it| self.service(*it, site, &decisions[it])));
                if all.is_empty() {
                    let refusal = self.channel_for(wanted).err().unwrap_or(Refusal::NoSender);
                    all.push(self.service(wanted, site, &(Err(refusal), None)));
                }
                all.sort();
                rows.push(ListenerRow {
                    place: self.place(site),
                    source: wanted.source(),
                    group,
                    state: all[0].0,
                    trees: all.iter().filter_map(|(_, tree, _)| tree.clone()).collect(),
                    detail: all.iter().find_map(|(.., why)| why.clone()),
                });
            }
        }
        rows
    }

    fn outlook(&self, flow: Flow) -> Outlook<'_> {
        (self.decide(flow), self.served_tree(flow).map(|(id, managed)| self.state(id, managed)))
    }

    fn service(&self, flow: Flow, site: Site, (decision, state): &Outlook) -> Service {
        let unserved = |state, why: &dyn ToString| (state, None, Some(why.to_string()));
        let stands_by =
            |other| unserved(ListenerState::Standby, &format!("{} delivers to this LAN", self.place(other)));
        let is_leaf = |leaves: &[String]| self.is_among(site, leaves);
        let standing = decision.as_ref().map(|it| it.listeners.get(&site).unwrap_or(&Standing::Unsure));
        match standing {
            Err(Refusal::OtherTree(name))
                if self.intent.trees.get(name).is_some_and(|it| is_leaf(&it.request.leaves)) =>
            {
                let of_any_source =
                    of_groups(&self.joins.duties, flow.groups()).take_while(|_| flow.source().is_none());
                let mut all = of_any_source.map(|(_, it)| it).chain(self.joins.duties.get(&key(flow)));
                let duties = all.find(|it| it.withheld.contains(&site));
                match duties
                    .and_then(|it| self.joins.lans.beside(site).find(|other| it.forwarders.contains(other)))
                {
                    Some(other) => stands_by(other),
                    None => (ListenerState::Served, Some(name.clone()), None),
                }
            }
            Err(why @ (Refusal::NoSender | Refusal::NoSession(_) | Refusal::Unsure)) => {
                unserved(ListenerState::Waiting, why)
            }
            Err(why) | Ok(Standing::Refused(why)) => unserved(ListenerState::Refused, why),
            Ok(Standing::Unsure) => unserved(ListenerState::Waiting, &Refusal::Unsure),
            Ok(Standing::Local) => unserved(ListenerState::Local, &"the sender is on the same LAN"),
            Ok(Standing::Standby(other)) => stands_by(*other),
            Ok(Standing::Forwards) => {
                let Some(((id, managed), state)) = self.served_tree(flow).zip(state.clone()) else {
                    return unserved(ListenerState::Waiting, &"the tree is being computed");
                };
                match state {
                    (TreeState::Up, _) => (ListenerState::Served, Some(id.name.clone()), None),
                    (TreeState::Partial, _) if !is_leaf(managed.placement.unreachable()) => {
                        (ListenerState::Served, Some(id.name.clone()), None)
                    }
                    (_, why) => (ListenerState::Waiting, None, why),
                }
            }
        }
    }

    fn place(&self, site @ Site { router, lan }: Site) -> Place {
        let mut ports = self.health.view(router).into_iter().flat_map(|view| view.ports());
        Place {
            router: self.name_of(site).map_or_else(|| router.to_string(), str::to_owned),
            port: ports
                .find(|port| port.number == lan.port)
                .map_or_else(|| lan.port.to_string(), |it| it.name.clone()),
            vlan: lan.vlan,
        }
    }
}
