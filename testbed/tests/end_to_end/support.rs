//! What many tests say.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::process;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, ensure};
pub(crate) use bier_lab::Process;
use bier_lab::{Lab, Options, Site, Stream, Traffic, wait_for};
use tempfile::NamedTempFile;

pub(crate) const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
pub(crate) const GROUP6: Ipv6Addr = Ipv6Addr::new(0xFF1E, 0, 0, 0, 0, 0, 0, 1);

/// The kernel's bridge between a router's first port and its hosts.
pub(crate) const BRIDGE: &str = "bridge+0";

/// A lab of the network that a list of links describes.
pub(crate) fn network(links: &str, options: &Options) -> Result<Lab> {
    Lab::up(topology(links)?, options)
}

/// A lab of four snooping routers, whose near side is A-B-C.
pub(crate) fn ring(options: Options, pce_options: &[&str]) -> Result<Lab> {
    let options = Options { plan: [options.plan, vec!["--snooping".into()]].concat(), ..options };
    let pce_options = pce_options.iter().map(|it| it.to_string()).collect();
    Lab::up_serving(topology("A B\nB C\nA D 2\nD C 2\n")?, &options, pce_options)
}

fn topology(links: &str) -> Result<NamedTempFile> {
    let file = NamedTempFile::new()?;
    std::fs::write(&file, links)?;
    Ok(file)
}

/// Options with a name that no other test has.
pub(crate) fn options() -> Options {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    Options::named(format!("test-{}-{}", process::id(), NEXT.fetch_add(1, Ordering::Relaxed)))
}

/// Datagrams of every size that fits an Ethernet frame over IPv6, several a millisecond.
pub(crate) fn mixed() -> Traffic {
    Traffic { sizes: 8..=1452, burst: 8, ..Traffic::to(GROUP) }
}

/// Sends IPv4 and then IPv6 from A's host, and requires that these hosts get all of it, in order.
pub(crate) fn assert_carries(site: &Site, traffic: Traffic, hosts: &[&str]) -> Result<()> {
    for group in [Traffic::to(GROUP).group, Traffic::to(GROUP6).group] {
        let stream = Stream::open(site, Traffic { group, ..traffic.clone() }, "A", hosts)?;
        stream.send(500, hosts)?;
        assert_flawless(&stream, hosts)?;
    }
    Ok(())
}

/// Ends the stream, and requires that these hosts got all of it, in order.
pub(crate) fn assert_flawless(stream: &Stream, hosts: &[&str]) -> Result<()> {
    let sent = stream.pause()?;
    for host in hosts {
        let tally = stream.tally(host)?;
        ensure!(sent > 0 && tally.is_exactly(0..sent) && tally.reordered == 0, "{host}, of {sent}: {tally}");
    }
    Ok(())
}

/// Ends the stream, and requires that the host got each datagram from its first on, once.
pub(crate) fn assert_unbroken(stream: &Stream, host: &str) -> Result<()> {
    let (sent, tally) = (stream.pause()?, stream.tally(host)?);
    ensure!(tally.first().is_some_and(|first| tally.is_exactly(first..sent)), "{host}, of {sent}: {tally}");
    Ok(())
}

/// The sum of one field over the rows of a `show`.
pub(crate) fn total(site: &Site, router: &str, topic: &str, field: &str) -> Result<u64> {
    let rows = site.ctl(router, &format!("show {topic}"))?;
    let rows = rows.as_array().context("not a list")?;
    rows.iter().map(|row| row[field].as_u64().with_context(|| format!("no {field} in {row}"))).sum()
}

/// All that a router has dropped, for any reason.
pub(crate) fn drops(site: &Site, router: &str) -> Result<u64> {
    let drops = site.ctl(router, "show drops")?;
    Ok(drops.as_object().context("not a map")?.values().filter_map(|count| count.as_u64()).sum())
}

/// A memif connects some time after both of its ends have started.
pub(crate) fn wait_for_links(site: &Site) -> Result<()> {
    site.routers().keys().try_for_each(|router| {
        wait_for(&format!("{router}'s links to come up"), || {
            Ok(site.ctl(router, "show ports")?.as_array().unwrap().iter().all(|port| port["link"] == "up"))
        })
    })
}

/// Makes one LAN of two routers' own.
pub(crate) fn join_lans(lab: &Lab, routers @ [one, other]: [&str; 2]) -> Result<()> {
    lab.node(one)?
        .run(&format!("ip link add name uplink type veth peer name uplink netns {}", lab.pid(other)?))?;
    for router in routers {
        lab.node(router)?.run(&format!("ip link set uplink master {BRIDGE} up"))?;
    }
    routers.into_iter().try_for_each(|router| {
        wait_for("the uplink", || {
            Ok(lab.node(router)?.run("bridge link show dev uplink")?.contains("forwarding"))
        })
    })
}

/// Any signal ends a read that has a timeout, even the end of another test's child.
pub(crate) fn uninterrupted<T>(mut read: impl FnMut() -> std::io::Result<T>) -> std::io::Result<T> {
    loop {
        match read() {
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
