//! The listeners that a PCE leaves to other routers of their LANs.

use std::collections::BTreeSet;

use bier::Flow;
use pcep::topology::{Lan, Member, Party};

use crate::members::{LanKey, MAX_LISTENERS, Members};
use crate::numbers::Numbers;

/// For the owner to give to [`Members::withhold`], and so to its forwarding.
pub type Withholding = (LanKey, Flow, bool);

/// What one PCE has said, in this session and term.
#[derive(Default)]
pub(crate) struct Withheld(BTreeSet<(Lan, Flow)>);

impl Withheld {
    pub(crate) fn take(
        &mut self,
        orders: Vec<Member>,
        numbers: &Numbers,
        members: &Members,
    ) -> Vec<Withholding> {
        let mut changes = Vec::new();
        for order in orders {
            match order {
                Member::Present(lan, Party::Listener(flow), _) if self.0.len() < MAX_LISTENERS => {
                    self.0.insert((lan, flow));
                    changes.extend(numbers.key(lan).map(|lan| (lan, flow, true)));
                }
                Member::Gone(lan, Party::Listener(flow)) => {
                    self.0.remove(&(lan, flow));
                    changes.extend(numbers.key(lan).map(|lan| (lan, flow, false)));
                }
                Member::EndOfSync => {
                    let kept = self.0.iter().filter_map(|&(lan, flow)| Some((numbers.key(lan)?, flow)));
                    let kept = BTreeSet::from_iter(kept);
                    let freed = members.withheld().filter(|it| !kept.contains(it));
                    changes.extend(freed.map(|(lan, flow)| (lan, flow, false)));
                }
                _ => {}
            }
        }
        changes
    }
}
