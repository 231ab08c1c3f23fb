//! A flood for one router: its port and table, the frames, and the process that sends them.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bier::{Bit, BitSet, Bsl, Encap, Header, Layout};
use bier_lab::{Lab, Process, allowed_cores, wait_for};
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const FRAMES: usize = 4000;

/// These follow `load.toml`.
const ETHERNET: [u8; 14] = [2, 0, 0, 0, 0x50, 1, 2, 0, 0, 0, 0x50, 2, 0x88, 0x47];
const FIRST_ID: u32 = 9000;
const MULTI_ID: u32 = 9900;

/// `dpdk-testpmd`, looping a file into the router's memif port as fast as it can.
pub(crate) struct Flood(Process);

impl Flood {
    pub(crate) fn start(lab: &Lab, router: &str, seed: u64) -> Result<Self> {
        add_ports_and_table(lab, router)?;
        let (folder, core) = (lab.folder_of(""), core_apart_from(lab, router)?);
        write_frames(&folder.join("load.pcap"), &mut StdRng::seed_from_u64(seed))?;
        let log = File::create(folder.join("flood.log"))?;
        let mut testpmd = Command::new("dpdk-testpmd");
        testpmd
            .args(["--no-huge", "-m256", "--no-shconf", "--no-pci", "--no-telemetry"])
            .arg(format!("--lcores=(0,1)@{core}"))
            .arg("--vdev=net_pcap0,rx_pcap=load.pcap,infinite_rx=1")
            .arg("--vdev=net_memif0,role=client,socket=/proc/self/cwd/load.memif,socket-abstract=no")
            .args(["--", "--total-num-mbufs=16384", "--no-flush-rx", "--auto-start"]);
        // It runs until its input ends.
        testpmd.current_dir(folder).stdin(Stdio::piped()).stdout(log.try_clone()?).stderr(log);
        let flood = Self(Process(lab.node(router)?.spawn(&mut testpmd)?));
        wait_for("the flood to arrive", || Ok(lab.ctl(router, "show drops")?["truncated"] != 0))?;
        Ok(flood)
    }

    pub(crate) fn set_paused(&mut self, paused: bool) -> Result<()> {
        ensure!(self.0.0.try_wait()?.is_none(), "dpdk-testpmd has ended");
        self.0.signal(if paused { Signal::SIGSTOP } else { Signal::SIGCONT })
    }
}

fn add_ports_and_table(lab: &Lab, router: &str) -> Result<()> {
    let additions: toml::Table = include_str!("load.toml").parse()?;
    lab.change(router, |file| {
        for (key, more) in additions {
            if let (Some(toml::Value::Array(list)), toml::Value::Array(more)) = (file.get_mut(&key), more) {
                list.extend(more);
            }
        }
    })
}

/// The worker's own, if there is no other.
fn core_apart_from(lab: &Lab, router: &str) -> Result<usize> {
    let busy = lab.ctl(router, "show workers")?[0]["core"].clone();
    allowed_cores(Pid::this())?.into_iter().max_by_key(|core| busy != *core).context("no CPU may be used")
}

fn write_frames(path: &Path, rng: &mut StdRng) -> Result<()> {
    let mut pcap = PcapWriter::new(File::create(path)?)?;
    for number in 0..FRAMES {
        let mut frame = sound_frame(rng)?;
        if number % 10 == 0 {
            damage(&mut frame, rng);
        }
        pcap.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, &frame)?)?;
    }
    Ok(())
}

/// A plain or multi-BitString frame with one to four of the router's bits.
fn sound_frame(rng: &mut StdRng) -> Result<Vec<u8>> {
    let (layout, bift_id, sets) = match rng.random_range(0..3) {
        si @ (0 | 1) => (Layout::Plain(si), FIRST_ID + u32::from(si), si..=si),
        _ => (Layout::Multi, MULTI_ID, 0..=1),
    };
    let bits: BitSet = (0..rng.random_range(1..=4))
        .filter_map(|_| Bit::new(rng.random_range(sets.clone()), rng.random_range(1..=4)))
        .collect();
    let header = Header {
        entropy: rng.random_range(0..1 << 20),
        ..Header::new(Encap::Mpls, Bsl::B256, layout, bift_id)
    };
    let bitstrings = layout.encode(Bsl::B256, &bits).context("too many sets")?;
    Ok([&ETHERNET[..], &header.to_bytes(), &bitstrings, &ip_packet(rng.random_range(28..=1350))].concat())
}

/// UDP from 198.51.100.10 to 239.2.2.2.
fn ip_packet(length: u16) -> Vec<u8> {
    let mut words = [0x4500, length, 0, 0, 0x4011, 0, 0xC633, 0x640A, 0xEF02, 0x0202];
    let sum: u32 = words.iter().copied().map(u32::from).sum();
    words[5] = !((sum % 0xFFFF) as u16);
    let udp = [5004, 5004, length - 20, 0];
    let mut packet: Vec<u8> = words.into_iter().chain(udp).flat_map(u16::to_be_bytes).collect();
    packet.resize(length.into(), 0);
    packet
}

/// Aims at the headers, where the router looks.
fn damage(frame: &mut Vec<u8>, rng: &mut StdRng) {
    let at = rng.random_range(1..frame.len().min(100));
    match rng.random_range(0..4) {
        0 => frame.truncate(at),
        1 => rng.fill(&mut frame[at..]),
        2 => frame[at] = rng.random(),
        _ => frame[ETHERNET.len() + at % (Header::LEN + 2)] ^= 1 << rng.random_range(0..8),
    }
}
