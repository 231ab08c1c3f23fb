//! The router knows its ports by their indexes, and its PCEs know them by their numbers.

use bierd_config::Config;
use pcep::topology::{Activity, Lan, Member, Report};

use crate::members::{Key, LanKey, Members};
use crate::topology::PortState;

/// Each port's, by its index. It is 0 until failure detection knows the port.
#[derive(Default, PartialEq)]
pub(crate) struct Numbers(pub(crate) Vec<u16>);

impl Numbers {
    pub(crate) fn new(config: &Config, ports: &[PortState]) -> Self {
        let number = |name: &String| ports.iter().find(|it| it.name == *name).map_or(0, |it| it.number);
        Self(config.ports.iter().map(|port| number(&port.name)).collect())
    }

    pub(crate) fn key(&self, lan: Lan) -> Option<LanKey> {
        Some((self.0.iter().position(|number| *number == lan.port)?, lan.vlan))
    }

    pub(crate) fn all(&self, members: &Members) -> Report {
        Report::Members(members.all().filter_map(|it| self.member(it)).chain([Member::EndOfSync]).collect())
    }

    pub(crate) fn changes(&self, members: &mut Members) -> Option<Report> {
        let changes = Vec::from_iter(members.take_changes().into_iter().filter_map(|it| self.member(it)));
        (!changes.is_empty()).then_some(Report::Members(changes))
    }

    fn member(&self, (((port, vlan), party), activity): (Key, Option<Activity>)) -> Option<Member> {
        let lan = Lan { port: *self.0.get(port).filter(|number| **number != 0)?, vlan };
        Some(activity.map_or(Member::Gone(lan, party), |activity| Member::Present(lan, party, activity)))
    }
}
