//! The controller against a model of a router, with no sockets and no clock.

mod adoption;
mod changes;
mod healing;
mod joins;
mod lans;
mod pairs;
mod restarts;
mod routers;

use std::collections::{BTreeMap, BTreeSet};

use bier::Flow;
use pcep::topology::Member;
use pcep::{
    About, Capabilities, Change, ErrorCode, Extensions, LeafKind, Leaves, LspFlags, Open, PcepError, Status,
};

use super::*;
use crate::api::{LinkState, Order, Outcome, Service, TreeRow, TreeState};
use crate::compute::Objective;
use crate::testing::planned;

/// A ring whose near side is A-B-C, with E hanging off C.
const RING: &str = "A B\nB C\nA D 2\nD C 2\nC E";
const POLICY: Policy = Policy { leave_orphans: false, max_session_bytes: 1 << 20 };
const ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1000);

/// A controller, and router A, which keeps each LSP as the report that it would send.
struct Bench {
    pce: Controller,
    lsps: BTreeMap<u32, Change>,
    places: BTreeMap<u32, Association>,
    /// What the router has been sent since this was last looked at.
    heard: Vec<String>,
    /// The topology reports that any router has been sent.
    told: Vec<(SocketAddr, Report)>,
    refuses: bool,
    refuses_ranges: bool,
    is_store_full: bool,
}

impl Bench {
    fn on(domain: Domain) -> Self {
        let pce = Controller::new(domain, Intent::default(), POLICY);
        let mut bench = Self {
            pce,
            lsps: BTreeMap::new(),
            places: BTreeMap::new(),
            heard: Vec::new(),
            told: Vec::new(),
            refuses: false,
            refuses_ranges: false,
            is_store_full: false,
        };
        bench.connect();
        bench
    }

    fn new() -> Self {
        Self::on(planned(RING))
    }

    fn prefix(&self, name: &str) -> IpAddr {
        let domain = &self.pce.network.domain;
        domain.routers[domain.named(name).unwrap()].prefix
    }

    fn open(&mut self, address: SocketAddr) {
        self.open_as("A", address, Extensions::ALL);
    }

    fn open_as(&mut self, router: &str, address: SocketAddr, extensions: Extensions) {
        let theirs = Open { speaker: Some(self.prefix(router).to_string()), ..Open::pcc(30) };
        self.pce.session_up(address, Capabilities::agreed(&Open::pce(30), &theirs), extensions, ADDRESS.ip());
    }

    fn connect(&mut self) {
        self.connect_with(Vec::new());
    }

    fn connect_with(&mut self, members: Vec<Member>) {
        self.open(ADDRESS);
        self.pce.receive_topology(ADDRESS, Report::Members([members, vec![Member::EndOfSync]].concat()));
        for mut report in self.lsps.values().cloned() {
            (report.srp.id, report.lsp.flags) = (0, report.lsp.flags | LspFlags::SYNC);
            self.pce.receive_report(ADDRESS, &report, self.places.get(&report.lsp.plsp_id).copied());
            assert_eq!(self.pce.take_actions(), [], "nothing is sent before the end of synchronisation");
        }
        self.pce.receive(ADDRESS, Message::Report(Change::end_of_sync()));
        self.run();
    }

    /// A new process, with only what the state file would hold.
    fn restart(&mut self, policy: Policy) {
        let mut intent = Intent::default();
        self.pce.intent().edits().for_each(|edit| intent.apply(edit));
        self.pce = Controller::new(self.pce.network.domain.clone(), intent, policy);
        self.heard.clear();
    }

    fn run(&mut self) {
        loop {
            while self.pce.has_adoption() && !self.is_store_full {
                self.pce.adopt(self.pce.prepare_adoption());
            }
            while self.pce.has_work() {
                self.pce.work();
            }
            let actions = self.pce.take_actions();
            if actions.is_empty() {
                return;
            }
            actions.into_iter().for_each(|action| self.answer(action));
        }
    }

    fn answer(&mut self, action: Action) {
        let (message, place) = match action {
            Action::Send(ADDRESS, message) => (message, None),
            Action::SendAssociated(ADDRESS, message, place) => (message, Some(place)),
            Action::Report(to, report) => return self.told.push((to, report)),
            other => panic!("{other:?}"),
        };
        match self.obey(message) {
            Message::Report(report) => {
                self.places.extend(place.map(|place| (report.lsp.plsp_id, place)));
                self.pce.receive_report(ADDRESS, &report, self.places.get(&report.lsp.plsp_id).copied());
                self.places.retain(|id, place| self.lsps.contains_key(id) && !place.remove);
            }
            error => self.pce.receive(ADDRESS, error),
        }
    }

    fn obey(&mut self, message: Message) -> Message {
        let (verb, Change { srp, lsp, path }) = match message {
            Message::Update(change) => ("update", change),
            Message::Initiate(change) if change.srp.remove => ("remove", change),
            Message::Initiate(change) if change.lsp.plsp_id == 0 => ("create", change),
            Message::Initiate(change) => ("adopt", change),
            other => panic!("{other:?}"),
        };
        let name = lsp.name.clone().unwrap_or_else(|| self.lsps[&lsp.plsp_id].lsp.name.clone().unwrap());
        self.heard.push(format!("{verb} {name}"));
        if self.refuses {
            return Message::Error(PcepError::new(ErrorCode::LSP_LIMIT, About::Srp(srp.id)));
        }
        if self.refuses_ranges && path.flows.iter().filter_map(|spec| spec.flow).any(|flow| flow.is_range()) {
            return Message::Error(PcepError::new(ErrorCode::UNSUPPORTED_FLOW, About::Srp(srp.id)));
        }
        let id = if verb == "create" { self.lsps.keys().max().unwrap_or(&0) + 1 } else { lsp.plsp_id };
        let root = self.prefix("A");
        let held = self.lsps.entry(id).or_insert_with(|| {
            let lsp =
                pcep::Lsp { plsp_id: id, flags: lsp.flags | LspFlags::CREATED, status: Status::Up, ..lsp };
            Change { lsp, ..Change::default() }
        });
        assert_eq!(held.lsp.flags.contains(LspFlags::DELEGATE), verb != "adopt");
        held.srp = srp;
        held.lsp.flags |= if verb == "remove" { LspFlags::REMOVE } else { LspFlags::DELEGATE };
        let mut leaves = BTreeSet::from_iter(held.path.kept_leaves());
        for (kind, leaf) in
            path.leaves.iter().flat_map(|group| group.addresses.iter().map(|a| (group.kind, a)))
        {
            assert!(match kind {
                LeafKind::Add => leaves.insert(*leaf),
                LeafKind::Remove => leaves.remove(leaf),
                _ => leaves.contains(leaf),
            });
        }
        held.path.leaves = vec![Leaves::new(LeafKind::Movable, root, Vec::from_iter(leaves))];
        held.path.route = path.route.or(held.path.route.take());
        held.path.objective = path.objective.or(held.path.objective);
        held.path.bandwidth = path.bandwidth.or(held.path.bandwidth);
        held.path.flows.retain(|old| old.flow.is_some() && path.flows.iter().all(|new| new.id != old.id));
        held.path.flows.extend(path.flows);
        let report = held.clone();
        self.lsps.retain(|_, held| !held.lsp.flags.contains(LspFlags::REMOVE));
        Message::Report(report)
    }

    fn attempt(&mut self, order: Order) -> Result<Outcome, String> {
        let mut touched = self.pce.apply(self.pce.prepare(order)?);
        self.run();
        let outcome = self.pce.outcome(&touched);
        assert_eq!(self.pce.has_settled(&mut touched), outcome.pending.is_none());
        Ok(outcome)
    }

    /// Returns the names of the trees touched.
    fn order(&mut self, order: Order) -> String {
        Vec::from_iter(self.attempt(order).unwrap().trees.into_iter().map(|row| row.name)).join(" ")
    }

    fn heard(&mut self) -> String {
        std::mem::take(&mut self.heard).join(", ")
    }

    fn row(&self, name: &str) -> TreeRow {
        self.pce.trees().into_iter().find(|row| row.name == name).unwrap()
    }

    /// A tree's state and links, which must be what the router has.
    fn shows(&self, name: &str) -> (TreeState, String) {
        let TreeRow { state, tree, .. } = self.row(name);
        let installed = self.lsp(name).path.tree().map(|tree| tree.bits.clone()).unwrap_or_default();
        assert_eq!(installed, tree.bits);
        (state, Vec::from_iter(tree.links.iter().map(|link| link.concat())).join(" "))
    }

    fn lsp(&self, name: &str) -> &Change {
        self.lsps.values().find(|held| held.lsp.name.as_deref() == Some(name)).unwrap()
    }
}

fn up(links: &str) -> (TreeState, String) {
    (TreeState::Up, links.into())
}

fn flow(text: &str) -> Flow {
    text.parse().unwrap()
}

fn request(leaves: &str) -> Request {
    Request::new("A", leaves.split(','), Objective::Spt)
}

fn add(name: &str, leaves: &str) -> Order {
    Order::AddTree { name: name.into(), request: request(leaves), flows: Vec::new() }
}

fn remove(name: &str) -> Order {
    Order::RemoveTree { name: name.into() }
}

fn leaf(tree: &str, router: &str, add: bool) -> Order {
    Order::Leaves { tree: tree.into(), routers: vec![router.into()], add }
}

fn bind(tree: &str, group: &str, add: bool) -> Order {
    Order::Flows { tree: tree.into(), flows: vec![flow(group)], add }
}

fn link(a: &str, b: &str, state: Service) -> Order {
    Order::Link { ends: [a.into(), b.into()], parallel: None, state }
}
