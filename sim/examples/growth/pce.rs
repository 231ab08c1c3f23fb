//! The controller's tables. Its routers report, and answer no order.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Result, ensure};
use bier::{Flow, Mac};
use bier_ops::TextFile;
use bier_pce::rig::{Pce, Store};
use bier_sim::Network;
use pcep::topology::{
    Action, Activity, Adjacency, Lan, LinkState, Member, Node, Party, Port, PortFlags, Report, Table, Tables,
};
use pcep::{Annex, Capabilities, Change, Extensions, Message, Open};
use serde_json::{Value, json};

use crate::Work;

const USUAL_ROUTERS: usize = 12;

struct Bench {
    network: Network,
    pce: Pce,
    store: Store,
}

fn address(router: usize) -> SocketAddr {
    (Ipv4Addr::from_bits(router as u32), 1).into()
}

fn mac(router: usize) -> Mac {
    Mac([2, 0, 0, 0, (router >> 8) as u8, router as u8])
}

fn flow(source: usize, group: usize) -> Result<Flow> {
    let [source, group] =
        [0x0A00_0001 + source, 0xEF00_0000 + group].map(|it| Ipv4Addr::from_bits(it as u32));
    Ok(Flow::new(Some(source.into()), group.into())?)
}

impl Bench {
    /// Each router has links to two earlier ones, so that no path is long.
    fn new(routers: usize) -> Result<Self> {
        let links = (1..routers).map(|it| format!("r{} r{it}\nr{} r{it}\n", it / 2, it / 3));
        let network = Network::plan(&TextFile::new("network", String::from_iter(links)), &["--bsl", "1024"])?;
        let (mut pce, store) = (Pce::standing_by(network.domain.clone()), Store::new(network.domain.clone()));
        pce.lead(1, &store);
        Ok(Self { network, pce, store })
    }

    fn work(self, work: impl FnOnce(&mut Self) -> Result<()> + 'static) -> Result<Work> {
        let mut bench = self;
        Ok(Box::new(move || {
            (0..bench.network.routers.len()).for_each(|router| bench.connect(router));
            bench.order(json!({ "add-channel": { "name": "all", "replace": false,
                "channel": { "groups": ["239.0.0.0/8"], "max_sources": u16::MAX } } }))?;
            work(&mut bench)
        }))
    }

    fn connect(&mut self, number: usize) {
        let (router, peer) = (&self.network.routers[number], address(number));
        let open = Open { speaker: Some(router.config.router.prefix.to_string()), ..Open::pcc(30) };
        self.pce.session_up(peer, Capabilities::agreed(&Open::pce(30), &open), Extensions::ALL, peer.ip());
        let rows = router
            .hops
            .iter()
            .zip(2..)
            .map(|(hop, port)| Adjacency::new(hop.bit, Action::Connected, port, None));
        let table = Table::new(0, router.config.bifts[0].bsl, rows.collect());
        self.pce
            .receive_topology(peer, Report::Tables(Tables::new(0, router.config.router.prefix, vec![table])));
        self.tell_ports(number, PortFlags::UP);
        self.pce.receive_topology(peer, Report::Members(vec![Member::EndOfSync]));
        self.pce.receive(peer, Message::Report(Change::end_of_sync()), Annex::default());
    }

    fn tell_ports(&mut self, router: usize, core: PortFlags) {
        let port = |number, flags| Port::new(number, String::new(), flags, 1500, mac(router));
        let links = (2..)
            .take(self.network.routers[router].hops.len())
            .map(|it| Port::new(it, String::new(), core, 9000, Mac::default()));
        let node = Node::new(
            String::new(),
            String::new(),
            links.chain([port(1, PortFlags::EDGE | PortFlags::UP)]).collect(),
        );
        self.pce.receive_topology(
            address(router),
            Report::LinkState(vec![LinkState::Node(node), LinkState::EndOfSync]),
        );
    }

    fn tell(&mut self, router: usize, vlan: usize, party: Party, is_there: bool) {
        let lan = Lan { port: 1, vlan: Some(vlan as u16).filter(|vlan| *vlan > 0) };
        let member = if is_there {
            Member::Present(lan, party, Activity::default())
        } else {
            Member::Gone(lan, party)
        };
        self.pce.receive_topology(address(router), Report::Members(vec![member]));
    }

    fn order(&mut self, order: Value) -> Result<()> {
        self.pce.order(order, &mut self.store).map(|()| self.run())
    }

    fn run(&mut self) {
        while self.pce.has_work() {
            self.pce.work();
        }
        self.pce.carry_out(&mut BTreeMap::new());
    }

    /// Two seconds pass, and the operator looks at all that there is.
    fn expect_trees(&mut self, count: usize) -> Result<()> {
        for _ in 0..2 {
            self.run();
            self.pce.tick();
        }
        let shown = self.pce.show()["trees"].as_array().map(Vec::len);
        ensure!(shown == Some(count), "there are {shown:?} trees, not {count}");
        Ok(())
    }

    /// Each flow gets a sender and a listener, one after the other; and then each loses its listener.
    fn come_and_go(&mut self, flows: &[Flow]) -> Result<()> {
        for is_there in [true, false] {
            for (nth, &flow) in flows.iter().enumerate() {
                self.tell(nth % USUAL_ROUTERS, 0, Party::Sender(flow), true);
                self.tell((nth + 5) % USUAL_ROUTERS, 0, Party::Listener(flow), is_there);
                self.run();
            }
            self.expect_trees(if is_there { flows.len() } else { 0 })?;
        }
        Ok(())
    }
}

pub(crate) fn flows(size: usize) -> Result<Work> {
    let flows = (0..size).map(|group| flow(0, group)).collect::<Result<Vec<_>>>()?;
    Bench::new(USUAL_ROUTERS)?.work(move |bench| bench.come_and_go(&flows))
}

/// Of one group.
pub(crate) fn sources(size: usize) -> Result<Work> {
    let flows = (0..size).map(|source| flow(source, 0)).collect::<Result<Vec<_>>>()?;
    Bench::new(USUAL_ROUTERS)?.work(move |bench| bench.come_and_go(&flows))
}

/// Each is shared by two routers, and has a sender and a listener.
pub(crate) fn lans(size: usize) -> Result<Work> {
    Bench::new(USUAL_ROUTERS)?.work(move |bench| {
        for lan in 0..size {
            let (first, vlan) = (2 * lan % USUAL_ROUTERS, 1 + 2 * lan / USUAL_ROUTERS);
            for (router, other) in [(first, first + 1), (first + 1, first)] {
                bench.tell(router, vlan, Party::Peer(mac(other)), true);
                bench.tell(router, vlan, Party::Sender(flow(0, lan)?), true);
                bench.tell(router, vlan, Party::Listener(flow(0, (lan + 1) % size)?), true);
            }
        }
        bench.expect_trees(size)
    })
}

pub(crate) fn channels(size: usize) -> Result<Work> {
    Bench::new(USUAL_ROUTERS)?.work(move |bench| {
        for nth in 0..size {
            let channel = json!({ "groups": [flow(0, nth)?.group()] });
            bench.order(
                json!({ "add-channel": { "name": nth.to_string(), "channel": channel, "replace": false } }),
            )?;
        }
        (0..size).try_for_each(|nth| bench.order(json!({ "remove-channel": { "name": nth.to_string() } })))
    })
}

/// The operator's, each with bandwidth.
pub(crate) fn pairs(size: usize) -> Result<Work> {
    Bench::new(USUAL_ROUTERS)?.work(move |bench| {
        for nth in 0..size {
            let request =
                json!({ "root": "r0", "leaves": [format!("r{}", 1 + nth % 11)], "bandwidth": "1M" });
            let tree = json!({ "name": nth.to_string(), "request": request, "flows": [flow(0, nth)?] });
            bench.order(json!({ "add-redundant-tree": tree }))?;
        }
        bench.expect_trees(size)?;
        (0..size).try_for_each(|nth| bench.order(json!({ "remove-tree": { "name": nth.to_string() } })))
    })
}

/// All listen to one flow, and then all their links fail and return.
pub(crate) fn routers(size: usize) -> Result<Work> {
    Bench::new(size)?.work(move |bench| {
        let flow = flow(0, 0)?;
        bench.tell(0, 0, Party::Sender(flow), true);
        (1..size).for_each(|router| bench.tell(router, 0, Party::Listener(flow), true));
        bench.expect_trees(1)?;
        for flags in [PortFlags::empty(), PortFlags::UP] {
            (0..size).for_each(|router| bench.tell_ports(router, flags));
        }
        bench.expect_trees(1)?;
        bench.expect_trees(1)
    })
}
