//! The files of `bier-pce plan`, unchanged, carry the streams of unmodified programs.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use bier_lab::{Lab, Options, PCE, Process, Traffic, output, program, wait_for};
use tempfile::TempDir;

use crate::support::{GROUP, GROUP6, assert_carries, mixed, options};

const VIDEO: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 2);
const IPERF: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 3);
const LEAVES: [&str; 2] = ["C", "D"];

/// All the frames of a stream fit in a router's ring, so a busy machine loses none.
const PICTURES: usize = 50;
const DATAGRAMS: usize = 100;

struct Planned {
    lab: Lab,
    folder: TempDir,
}

impl Planned {
    /// A to B, which copies to C and D.
    fn up(options: Options) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let topology = folder.path().join("fork.txt");
        fs::write(&topology, "A B\nB C\nB D\n")?;
        let lab = Lab::up(&topology, &options)?;

        let mut plan = Command::new(program("bier-pce")?);
        plan.arg("plan").arg(topology).arg("--out").arg(folder.path()).args(options.plan);
        output(plan.args(["--pce", "198.19.0.1:4189", "--run-dir"]).arg(lab.folder_of("plan.d")))?;
        for router in lab.routers().keys() {
            let planned = fs::read_to_string(folder.path().join(format!("{router}.toml")))?;
            assert_eq!(fs::read_to_string(lab.config_of(router))?, planned);
        }
        let flows = format!("--flow {GROUP} --flow {GROUP6} --flow {VIDEO} --flow {IPERF}");
        lab.ctl(PCE, &format!("tree add tv --root A --leaves C,D {flows} --wait 60"))?;
        Ok(Self { lab, folder })
    }

    /// Runs a program in the test's folder, with its output in the file `HOST.out`.
    fn start(&self, host: &str, line: &str) -> Result<Process> {
        let mut words = line.split_whitespace();
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(&self.folder).stdin(Stdio::null());
        command.stdout(fs::File::create(self.folder.path().join(format!("{host}.out")))?);
        Ok(Process(self.lab.host(host)?.namespace.spawn(&mut command)?))
    }

    fn run(&self, host: &str, line: &str) -> Result<()> {
        ensure!(self.start(host, line)?.0.wait()?.success(), "{line} failed");
        Ok(())
    }

    fn listen(&self, host: &str, group: Ipv4Addr, line: &str) -> Result<Process> {
        let listener = self.start(host, line)?;
        let joined = || self.lab.host(host)?.namespace.run("ip maddress show dev eth0");
        wait_for(&format!("{host} to join"), || Ok(joined()?.contains(&group.to_string())))?;
        Ok(listener)
    }

    fn read(&self, file: impl AsRef<Path>) -> Result<String> {
        Ok(fs::read_to_string(self.folder.path().join(file))?)
    }

    /// Each leaf decodes the pictures that were sent. A few more follow, which push the last ones out.
    fn carries_video(&self) -> Result<()> {
        let ffmpeg = "ffmpeg -nostdin -loglevel error";
        let (url, sums) = (format!("udp://{VIDEO}:5004"), format!("-frames:v {PICTURES} -f framemd5 -"));
        let pictures = PICTURES + 25;
        self.run("A", &format!("{ffmpeg} -f lavfi -i testsrc=size=320x240 -frames:v {pictures} clip.ts"))?;
        self.run("A", &format!("{ffmpeg} -i clip.ts {sums}"))?;
        let sums_of = |host: &str| -> Result<Vec<String>> {
            let listing = self.read(format!("{host}.out"))?;
            let rows = listing.lines().filter(|line| !line.starts_with('#'));
            Ok(rows.filter_map(|row| Some(row.rsplit_once(' ')?.1.to_owned())).collect())
        };
        let sent = sums_of("A")?;
        assert_eq!(sent.len(), PICTURES);

        let receive = format!("{ffmpeg} -analyzeduration 500000 -threads 1 -i {url}?timeout=60000000 {sums}");
        let receivers = LEAVES.map(|leaf| self.listen(leaf, VIDEO, &receive));
        self.run("A", &format!("{ffmpeg} -readrate 4 -i clip.ts -c copy -f mpegts {url}?ttl=16"))?;
        for (leaf, receiver) in LEAVES.into_iter().zip(receivers) {
            let _receiver = receiver?;
            wait_for(&format!("{leaf}'s pictures"), || Ok(sums_of(leaf)?.len() == PICTURES))?;
            assert_eq!(sums_of(leaf)?, sent, "{leaf}");
        }
        Ok(())
    }

    /// Where the LAN's MTU is 1500, each datagram crosses as six fragments.
    fn carries_large_datagrams(&self) -> Result<()> {
        let iperf = "iperf --udp --len=8000 --reportstyle=C";
        let receive = format!("{iperf} --server --bind={IPERF} --window=4M");
        let receivers = LEAVES.map(|leaf| self.listen(leaf, IPERF, &receive));
        self.run("A", &format!("{iperf} --client={IPERF} --ttl=16 -b 100pps --num={}", DATAGRAMS * 8000))?;
        for (leaf, receiver) in LEAVES.into_iter().zip(receivers) {
            let _receiver = receiver?;
            wait_for(&format!("{leaf}'s report"), || Ok(self.read(format!("{leaf}.out"))?.contains('\n')))?;
            let report = self.read(format!("{leaf}.out"))?;
            let fields: Vec<_> = report.lines().next().unwrap().split(',').collect();
            let [bytes, lost, reordered] = [7, 10, 13].map(|field| fields[field].parse::<usize>().unwrap());
            assert!(bytes >= DATAGRAMS * 8000 && (lost, reordered) == (0, 0), "{leaf}: {report}");
        }
        Ok(())
    }

    fn carries_all(self, driver: &str) -> Result<()> {
        let ports = self.lab.ctl("B", "show ports")?;
        assert!(ports.as_array().unwrap().iter().all(|port| port["driver"] == driver), "{ports}");
        self.carries_video()?;
        self.carries_large_datagrams()?;
        assert_carries(&self.lab, Traffic { sizes: 8..=4000, ..mixed() }, &LEAVES)?;
        self.lab.down()
    }
}

#[test]
fn with_the_defaults() -> Result<()> {
    Planned::up(options())?.carries_all("net_af_packet")
}

#[test]
fn with_jumbo_links() -> Result<()> {
    let plan = vec!["--mtu".into(), "9000".into()];
    Planned::up(Options { plan, ..options() })?.carries_all("net_af_packet")
}

#[test]
fn on_af_xdp() -> Result<()> {
    Planned::up(options().on_af_xdp())?.carries_all("net_af_xdp")
}
