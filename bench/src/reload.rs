//! What a file of many trees costs a router: at its start, at a reload, and when they are shown.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use bier_ops::socket::Client;
use bierd_api::{Reloaded, Request, Topic};
use serde::de::IgnoredAny;

use crate::process::{self, Process};
use crate::setup::{Setup, progress};
use crate::table::Table;

const STEPS: [&str; 5] = ["start", "reload, one changed", "reload, all changed", "show trees", "metrics"];

/// Of one step.
#[derive(Clone, Copy)]
struct Cost {
    milliseconds: f64,
    /// For the answer to a small request. There is none at the start.
    longest_wait: Option<f64>,
    /// The most that the process has held so far.
    megabytes: f64,
}

pub(crate) fn tables(setup: &Setup) -> Result<Vec<Table>> {
    // A run too short for figures only shows that the benchmark works.
    let (few, many) = if setup.seconds < 0.1 { (100, 1000) } else { (10_000, 100_000) };
    let cases = [(few, false), (many, false), (many, true)];
    let labels = cases.map(|(trees, has_pce)| format!("{trees}{}", if has_pce { ", and a PCE" } else { "" }));
    let mut all = cases.map(|_| Vec::new());
    for _ in 0..setup.rounds {
        for (((trees, has_pce), label), runs) in cases.into_iter().zip(&labels).zip(&mut all) {
            progress(format_args!("reload: {label}"));
            runs.push(measure(setup, trees, has_pce)?);
        }
    }
    let table = |name, title, unit, from, figure: fn(Cost) -> Option<f64>| {
        let steps = STEPS.into_iter().enumerate().skip(from);
        steps.fold(Table::new(name, title, "trees", labels.clone()), |table, (step, label)| {
            let of_case = |runs: &Vec<[Cost; 5]>| runs.iter().filter_map(|run| figure(run[step])).collect();
            table.medians(label, unit, all.iter().map(of_case).collect())
        })
    };
    Ok(vec![
        table("reload-time", "A file of many trees: time", "ms", 0, |it| Some(it.milliseconds)),
        table("reload-wait", "The longest wait of another request", "ms", 1, |it| it.longest_wait),
        table("reload-memory", "The process's peak so far", "MB", 0, |it| Some(it.megabytes)),
    ])
}

fn measure(setup: &Setup, trees: u32, has_pce: bool) -> Result<[Cost; 5]> {
    let folder = tempfile::tempdir()?;
    let (file, socket) = (folder.path().join("bierd.toml"), folder.path().join("bierd.sock"));
    let listen = || TcpListener::bind((Ipv4Addr::LOCALHOST, 0));
    // The router keeps an LSP for each tree as soon as it has a PCE, which need not answer.
    let (pce, metrics) = (has_pce.then(listen).transpose()?, listen()?.local_addr()?);
    let mut head = head(&socket, metrics, setup.router_core()?);
    if let Some(pce) = &pce {
        head += &format!("[[pce]]\naddress = '{}'\n", pce.local_addr()?);
    }
    let write = |ttl: fn(u32) -> u8| {
        fs::write(
            &file,
            head.clone() + &String::from_iter((0..trees).map(|number| tree(number, ttl(number)))),
        )
    };

    write(|_| 64)?;
    let (started, mut command) = (Instant::now(), process::command(process::sibling("bierd")?));
    let mut process = Process::start("bierd", command.arg("--config").arg(&file))?;
    process.wait_for("answer", |_| ask_little(&socket).ok())?;
    let (milliseconds, router) = (started.elapsed().as_secs_f64() * 1e3, Router { process, socket });
    let start = Cost { milliseconds, longest_wait: None, megabytes: router.process.peak_bytes()? / 1e6 };

    write(|number| if number == 0 { 63 } else { 64 })?;
    let one = router.cost(1, || Ok(router.call::<Reloaded>(Request::Reload)?.changes.len()))?;
    write(|_| 62)?;
    let all = router.cost(trees, || Ok(router.call::<Reloaded>(Request::Reload)?.changes.len()))?;
    let show =
        router.cost(trees, || Ok(router.call::<Vec<IgnoredAny>>(Request::Show(Topic::Trees))?.len()))?;
    let scrape = router.cost(trees, || trees_in_metrics(metrics))?;
    router.process.stop()?;
    Ok([start, one, all, show, scrape])
}

struct Router {
    process: Process,
    socket: PathBuf,
}

impl Router {
    fn call<T: serde::de::DeserializeOwned>(&self, request: Request) -> Result<T> {
        Ok(Client::connect(&self.socket)?.call(&request)?)
    }

    /// `step` returns how many trees it was told of.
    fn cost(&self, trees: u32, step: impl FnOnce() -> Result<usize> + Send) -> Result<Cost> {
        thread::scope(|scope| {
            let started = Instant::now();
            let step = scope.spawn(move || step().map(|told| (told, started.elapsed())));
            let (mut longest, mut is_over) = (Duration::ZERO, false);
            while !is_over {
                is_over = step.is_finished();
                longest = longest.max(ask_little(&self.socket)?);
                thread::sleep(Duration::from_millis(1));
            }
            let (told, time) = step.join().map_err(|_| anyhow!("a step panicked"))??;
            ensure!(told == trees as usize, "bierd told of {told} trees, and not of {trees}");
            let [milliseconds, wait] = [time, longest].map(|time| time.as_secs_f64() * 1e3);
            Ok(Cost { milliseconds, longest_wait: Some(wait), megabytes: self.process.peak_bytes()? / 1e6 })
        })
    }
}

fn ask_little(socket: &Path) -> Result<Duration> {
    let asked = Instant::now();
    Client::connect(socket)?.call::<IgnoredAny>(&Request::Show(Topic::Pools))?;
    Ok(asked.elapsed())
}

fn trees_in_metrics(address: SocketAddr) -> Result<usize> {
    let (mut stream, mut page) = (TcpStream::connect(address)?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    stream.read_to_string(&mut page)?;
    let count = page.lines().find_map(|line| line.strip_prefix("bierd_trees "));
    Ok(count.context("the metrics do not count the trees")?.parse()?)
}

fn head(socket: &Path, metrics: SocketAddr, core: usize) -> String {
    format!(
        "router = {{ name = 'bench', bfr-id = 1, prefix = '192.0.2.1', socket = {socket:?} }}
         dpdk = {{ cores = [{core}], hugepages = 'off' }}
         metrics.listen = '{metrics}'
         port = [{{ name = 'lan', device = 'net_null0,no-rx=1', role = 'edge' }},
                 {{ name = 'core', device = 'net_null1,no-rx=1', role = 'core' }}]
         neighbor = [{{ name = 'B', port = 'core', mac = '02:00:00:00:02:01' }}]
         [[bift]]
         sub-domain = 0
         bsl = 256
         encap = 'ethernet'
         first-id = 1000
         adjacencies = [{{ bit = '0:1', connected = 'B' }}]\n"
    )
}

/// It has four bits and a flow of its own.
fn tree(number: u32, ttl: u8) -> String {
    let group = Ipv4Addr::from_bits(Ipv4Addr::new(232, 0, 0, 0).to_bits() + number);
    let [second, third] = [2 + number % 100, 102 + number % 77];
    format!(
        "\n[[tree]]\nname = 'tree-{number}'\nttl = {ttl}\nbits = ['0:1', '0:{second}', '0:{third}', '0:200']\n\
         flows = [{{ source = '198.51.100.10', group = '{group}' }}]\n"
    )
}
