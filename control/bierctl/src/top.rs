//! `top`: rates, from the difference between two readings of the counters.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use bier_ops::Table;
use bierd_api::{Adjacency, Port, Request, Topic, Worker};
use serde::Serialize;

use crate::cell::{percent, spaced, word};
use crate::daemon::Daemon;

const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The time between readings
    #[arg(short, long, value_name = "SECONDS", default_value = "1", value_parser = interval)]
    interval: Duration,
    /// Stop after this many screens
    #[arg(short = 'n', long, value_name = "N")]
    count: Option<usize>,
    /// The most lines in each list; the busiest come first
    #[arg(long, value_name = "N", default_value_t = 10)]
    rows: usize,
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.01..=3600.0) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("use 0.01 to 3600 seconds"),
    }
}

pub(crate) fn run(daemon: &Daemon, options: &Options) -> Result<()> {
    let separator = if io::stdout().is_terminal() { CLEAR_SCREEN } else { "" };
    let mut before = Reading::take(daemon)?;
    for _ in 0..options.count.unwrap_or(usize::MAX) {
        thread::sleep(options.interval);
        let now = Reading::take(daemon)?;
        daemon.output(now.rates_since(&before, options.rows), |rates| format!("{separator}{rates}"))?;
        before = now;
    }
    Ok(())
}

type Counts = HashMap<String, u64>;

struct Reading {
    time: Instant,
    ports: Vec<Port>,
    workers: Vec<Worker>,
    adjacencies: Counts,
    trees: Counts,
    drops: Counts,
}

/// Packets and bits a second.
#[derive(Serialize)]
struct Rates {
    loads: Vec<f64>,
    ports: Vec<PortRates>,
    adjacencies: Vec<Rate>,
    trees: Vec<Rate>,
    drops: Vec<Rate>,
}

#[derive(Serialize)]
struct PortRates {
    name: String,
    rx_pps: u64,
    rx_bps: u64,
    tx_pps: u64,
    tx_bps: u64,
}

#[derive(Debug, PartialEq, Serialize)]
struct Rate {
    name: String,
    pps: u64,
}

impl Reading {
    fn take(daemon: &Daemon) -> Result<Self> {
        let time = Instant::now();
        let ports = daemon.call(&Request::Show(Topic::Ports))?;
        let bift: Vec<Adjacency> = daemon.call(&Request::Show(Topic::Bift))?;
        let mut adjacencies = Counts::new();
        for row in bift {
            let to = row.neighbor.unwrap_or(row.port);
            let name = format!("{}/{} {} {} {to}", row.sub_domain, row.bsl, row.bit, word(row.kind));
            *adjacencies.entry(name).or_default() += row.packets;
        }
        Ok(Self {
            time,
            ports,
            workers: daemon.call(&Request::Show(Topic::Workers))?,
            adjacencies,
            trees: daemon.call(&Request::TreePackets)?,
            drops: daemon.call(&Request::Show(Topic::Drops))?,
        })
    }

    fn rates_since(&self, before: &Self, rows: usize) -> Rates {
        let elapsed = self.time - before.time;
        // A reload may have added, removed or reordered ports.
        let earlier = |now: &Port| before.ports.iter().find(|port| port.name == now.name);
        let port = |(now, before): (&Port, &Port)| PortRates {
            name: now.name.clone(),
            rx_pps: rate(now.rx_packets, before.rx_packets, elapsed),
            rx_bps: 8 * rate(now.rx_bytes, before.rx_bytes, elapsed),
            tx_pps: rate(now.tx_packets, before.tx_packets, elapsed),
            tx_bps: 8 * rate(now.tx_bytes, before.tx_bytes, elapsed),
        };
        Rates {
            loads: self.workers.iter().map(|worker| worker.load).collect(),
            ports: self.ports.iter().map(|now| port((now, earlier(now).unwrap_or(now)))).collect(),
            adjacencies: busiest(&self.adjacencies, &before.adjacencies, elapsed, rows),
            trees: busiest(&self.trees, &before.trees, elapsed, rows),
            drops: busiest(&self.drops, &before.drops, elapsed, rows),
        }
    }
}

/// Rounds up, so that a trickle is not shown as silence.
fn rate(now: u64, before: u64, elapsed: Duration) -> u64 {
    (now.saturating_sub(before) as f64 / elapsed.as_secs_f64()).ceil() as u64
}

fn busiest(now: &Counts, before: &Counts, elapsed: Duration, rows: usize) -> Vec<Rate> {
    let mut rates: Vec<_> = now
        .iter()
        .map(|(name, count)| (name, rate(*count, before.get(name).copied().unwrap_or(0), elapsed)))
        .filter(|(_, pps)| *pps > 0)
        .collect();
    rates.sort_by(|a, b| b.1.cmp(&a.1).then(a.0.cmp(b.0)));
    rates.into_iter().take(rows).map(|(name, pps)| Rate { name: name.clone(), pps }).collect()
}

impl Display for Rates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "load of each worker: {}\n", spaced(self.loads.iter().copied().map(percent)))?;
        let mbits = |bps| format!("{:.2}", bps as f64 / 1e6);
        let mut ports = Table::new(["PORT", "RX-PPS", "RX-MBIT/S", "TX-PPS", "TX-MBIT/S"]);
        for port in &self.ports {
            ports.row([&port.name, &port.rx_pps, &mbits(port.rx_bps), &port.tx_pps, &mbits(port.tx_bps)]);
        }
        writeln!(f, "{ports}")?;
        for (title, rates) in [("ADJACENCY", &self.adjacencies), ("TREE", &self.trees), ("DROP", &self.drops)]
        {
            let mut table = Table::new([title, "PPS"]);
            for rate in rates {
                table.row([&rate.name, &rate.pps]);
            }
            writeln!(f, "{table}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busiest_come_first_and_the_idle_not_at_all() {
        let counts = |pairs: &[(&str, u64)]| pairs.iter().map(|(name, n)| (name.to_string(), *n)).collect();
        let before = counts(&[("idle", 5), ("slow", 5), ("made anew", 900), ("gone", 1)]);
        let now = counts(&[("idle", 5), ("slow", 6), ("made anew", 0), ("added", 40)]);
        let rates = |rows| busiest(&now, &before, Duration::from_secs(4), rows);
        assert_eq!(rates(9), [Rate { name: "added".into(), pps: 10 }, Rate { name: "slow".into(), pps: 1 }]);
        assert_eq!(rates(1).len(), 1);
    }

    #[test]
    fn a_port_is_compared_with_itself_after_a_reload() {
        let port = |&(name, count): &(&str, u64)| {
            let row = serde_json::json!({
                "name": name, "device": "", "driver": "", "role": "core", "mac": "02:00:00:00:00:01", "mtu": 1500,
                "multi_segment": false, "link": "up", "rx_packets": count, "rx_bytes": 0, "tx_packets": 0,
                "tx_bytes": 0, "tx_dropped": 0, "rx_missed": 0, "rx_errors": 0, "tx_errors": 0,
            });
            serde_json::from_value(row).unwrap()
        };
        let reading = |time, ports: &[_]| {
            let (workers, adjacencies, trees, drops) = Default::default();
            Reading { time, ports: ports.iter().map(port).collect(), workers, adjacencies, trees, drops }
        };
        let before = reading(Instant::now(), &[("gone", 5), ("stays", 1000)]);
        let now = reading(before.time + Duration::from_secs(1), &[("stays", 1007), ("new", 0)]);
        assert_eq!(Vec::from_iter(now.rates_since(&before, 0).ports.iter().map(|port| port.rx_pps)), [7, 0]);
    }
}
