//! The tables of one port: its hosts' groups, and its neighbors.

use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bier::{Flow, Mac};
use bier_hosts::{Event, Interface, QuerierSettings, Services, Settings};
use bier_links::{Monitor, Neighbor, State, Timers};

use crate::Work;

const MACS: [Mac; 2] = [Mac([2, 0, 0, 0, 0, 1]), Mac([2, 0, 0, 0, 0, 2])];

fn group(nth: usize) -> IpAddr {
    Ipv4Addr::from_bits(0xEF00_0000 + nth as u32).into()
}

fn querier() -> Settings {
    Settings { mac: MACS[0], querier: Some(QuerierSettings::default()), ..Settings::default() }
}

/// Passes frames both ways for so many seconds. An owner takes the events after each.
fn exchange(nodes: &mut [Interface; 2], now: &mut Instant, seconds: u64) {
    let end = *now + Duration::from_secs(seconds);
    while *now < end {
        nodes.iter_mut().for_each(|node| node.advance(*now));
        let mut events =
            Vec::from_iter((0..2).flat_map(|from| nodes[from].events().map(move |it| (from, it))));
        while let Some((from, event)) = events.pop() {
            if let Event::Transmit(frame) = event {
                _ = nodes[1 - from].receive(&frame, *now);
                events.extend(nodes[1 - from].events().map(|it| (1 - from, it)));
            }
        }
        *now = nodes.iter().filter_map(Interface::deadline).fold(end, Instant::min);
    }
}

fn join_and_leave(size: usize, services: Services) -> Result<Work> {
    let flows = (0..size).map(|nth| Flow::new(None, group(nth))).collect::<Result<Vec<_>, _>>()?;
    Ok(Box::new(move || {
        let mut now = Instant::now();
        let mut nodes =
            [Interface::default(), Interface::new(Settings { mac: MACS[1], ..Settings::default() }, now)];
        nodes[0].reconfigure_with(querier(), services, now);
        for flows in [&flows[..], &flows[..size / 2], &[]] {
            nodes[1].join(flows.iter().copied(), now);
            exchange(&mut nodes, &mut now, 40);
            ensure!(nodes[0].memberships(now).count() == flows.len(), "the querier has other groups");
        }
        Ok(())
    }))
}

pub(crate) fn groups(size: usize) -> Result<Work> {
    join_and_leave(size, Services::default())
}

/// Beside as many that hosts join.
pub(crate) fn static_groups(size: usize) -> Result<Work> {
    let mut services = Services::default();
    services.static_groups = (size..2 * size).map(group).collect();
    join_and_leave(size, services)
}

/// A session of BFD on each of so many VLANs between two ports, for two seconds.
pub(crate) fn neighbors(size: usize) -> Result<Work> {
    Ok(Box::new(move || {
        let (start, mut now) = (Instant::now(), Duration::ZERO);
        let mut ports = [0, 1].map(|end| {
            let (mut port, mut settings) =
                (Monitor::new(1, end as u64), bier_links::Settings::new(MACS[end]));
            for vlan in (1..).take(size) {
                let mut neighbor = Neighbor::at(MACS[1 - end]);
                (neighbor.vlan, neighbor.bfd) = (Some(vlan), Some(Timers::new(Duration::from_millis(50), 3)));
                settings.neighbors.push(neighbor);
            }
            port.set_carrier(true, start);
            port.reconfigure(settings, start);
            (port, start)
        });
        while now < Duration::from_secs(2) {
            let from = usize::from(ports[1].1 < ports[0].1);
            let (port, due) = &mut ports[from];
            now = *due - start;
            port.advance(*due);
            *due = port.deadline().unwrap_or(*due);
            for frame in port.frames() {
                _ = ports[1 - from].0.receive(&frame, start + now);
            }
        }
        ensure!((0..size).all(|it| ports[0].0.status(it).bfd == Some(State::Up)), "a session is not up");
        Ok(())
    }))
}
