//! Ports as users have them: one router on kernel interfaces, in a network namespace of the test's own.

mod coming_and_going;
mod frames;
mod losses;
mod refusals;
mod starvation;

use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::process::Command;
use std::time::Duration;
use std::{fs, panic, thread};

use anyhow::{Context, Result};
use bier_lab::{output, wait_for};
use nix::ifaddrs::getifaddrs;
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType};
use nix::sys::socket::{bind, recv, send, setsockopt, socket, sockopt};
use nix::unistd::Pid;
use serde_json::Value;

use crate::operator::router::Router;
use crate::support::GROUP;
use crate::support::uninterrupted;

const SOURCE: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 10);
const RECEIVER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 10);
const PORT: u16 = 5004;
const AF_PACKET: [&str; 2] = ["net_af_packet0,iface=in", "net_af_packet1,iface=out"];
const AF_XDP: [&str; 2] = ["net_af_xdp0,iface=in", "net_af_xdp1,iface=out"];

/// Runs `test` on a thread that has a network to itself, as have the programs that it starts.
fn isolated(test: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    let run = || {
        unshare(CloneFlags::CLONE_NEWNET)?;
        // The kernel then says nothing by itself, and takes packets from its own addresses.
        for (key, value) in [
            ("ipv6/conf/default/disable_ipv6", "1"),
            ("ipv4/conf/all/accept_local", "1"),
            ("ipv4/conf/all/rp_filter", "0"),
            ("ipv4/conf/default/rp_filter", "0"),
        ] {
            fs::write(format!("/proc/sys/net/{key}"), value)?;
        }
        test()
    };
    thread::scope(|scope| scope.spawn(run).join()).unwrap_or_else(|cause| panic::resume_unwind(cause))
}

/// Commands of `ip`, between semicolons.
fn ip(commands: &str) -> Result<()> {
    commands
        .split(';')
        .try_for_each(|command| output(Command::new("ip").args(command.split_whitespace())).map(drop))
}

/// A veth pair: the router takes the interface of its name, and this holds the other, `NAME-far`.
struct Cable(OwnedFd);

impl Cable {
    fn lay(name: &str) -> Result<Self> {
        ip(&format!(
            "link add name {name} type veth peer name {name}-far; link set dev {name}-far up; link set dev {name} up"
        ))?;
        Self::on(&format!("{name}-far"))
    }

    fn on(interface: &str) -> Result<Self> {
        let mut all = getifaddrs()?.filter(|entry| entry.interface_name == interface);
        let address =
            all.find_map(|entry| entry.address?.as_link_addr().copied()).context("no such interface")?;
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket = socket(AddressFamily::Packet, SockType::Raw, flags, SockProtocol::EthAll)?;
        bind(socket.as_raw_fd(), &address)?;
        setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
        let cable = Self(socket);
        // Until it was bound, it heard every interface.
        cable.frames();
        Ok(cable)
    }

    fn send(&self, frame: &[u8]) -> Result<()> {
        Ok(send(self.0.as_raw_fd(), frame, MsgFlags::empty()).map(drop)?)
    }

    fn frames(&self) -> Vec<Vec<u8>> {
        let mut buffer = vec![0; 1 << 16];
        std::iter::from_fn(|| {
            recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::empty()).ok().map(|len| buffer[..len].to_vec())
        })
        .collect()
    }

    /// The data of the next datagrams for the group, once there are at least `count`.
    fn datagrams(&self, count: usize) -> Result<Vec<Vec<u8>>> {
        let mut datagrams = Vec::new();
        wait_for(&format!("{count} datagrams"), || {
            let frames =
                self.frames().into_iter().filter(|frame| frame[23] == 17 && frame[30..34] == GROUP.octets());
            datagrams.extend(frames.map(|frame| frame[42..].to_vec()));
            Ok(datagrams.len() >= count)
        })?;
        Ok(datagrams)
    }
}

/// From the source to the group, without a UDP checksum.
fn frame(data: &[u8]) -> Vec<u8> {
    frame_from(SOURCE, data)
}

fn frame_from(source: Ipv4Addr, data: &[u8]) -> Vec<u8> {
    let ([a, b], len) = ([source, GROUP].map(Ipv4Addr::to_bits), data.len() as u16);
    let mut ip =
        [0x4500, 28 + len, 0, 0x4000, 0x0811, 0, (a >> 16) as u16, a as u16, (b >> 16) as u16, b as u16];
    ip[5] = !(ip.iter().map(|word| u32::from(*word)).sum::<u32>() % 0xFFFF) as u16;
    let words =
        [&[0x0100, 0x5E01, 0x0101, 0x0200, 0, 0x99, 0x0800][..], &ip, &[PORT, PORT, 8 + len, 0]].concat();
    words.into_iter().flat_map(u16::to_be_bytes).chain(data.iter().copied()).collect()
}

/// Data that needs no padding, and tells frames apart.
fn numbered(number: usize) -> Vec<u8> {
    format!("{number:32}").into_bytes()
}

/// A host's socket that sends out of `interface`, with the offloads that a veth has by default.
fn sender(interface: &str) -> Result<UdpSocket> {
    ip(&format!("address add {SOURCE}/24 dev {interface}"))?;
    let socket = UdpSocket::bind((SOURCE, 0))?;
    socket.set_multicast_ttl_v4(8)?;
    socket.set_multicast_loop_v4(false)?;
    socket.connect((GROUP, PORT))?;
    Ok(socket)
}

/// A host's socket that has joined on `interface`. Its kernel checks the checksums and joins the fragments.
fn receiver(interface: &str) -> Result<UdpSocket> {
    ip(&format!("address add {RECEIVER}/24 dev {interface}"))?;
    let socket = UdpSocket::bind((GROUP, PORT))?;
    socket.join_multicast_v4(&GROUP, &RECEIVER)?;
    socket.set_read_timeout(Some(Duration::from_secs(60)))?;
    setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
    Ok(socket)
}

fn next_datagram(receiver: &UdpSocket) -> Result<Vec<u8>> {
    let mut buffer = vec![0; 1 << 16];
    let len = uninterrupted(|| receiver.recv(&mut buffer)).context("no datagram came")?;
    Ok(buffer[..len].to_vec())
}

/// `more` is its further keys.
fn edge(name: &str, device: &str, more: &str) -> String {
    format!("[[port]]\nname = '{name}'\nrole = 'edge'\ndevice = '{device}'\n{more}\n")
}

/// What comes to an edge port for the group leaves by the others of `exits`, a list in TOML.
fn tables(exits: &str) -> String {
    format!(
        "[[bift]]\nsub-domain = 0\nbsl = 64\nencap = 'mpls'\nfirst-id = 100\nadjacencies = [{{ bit = 1, decap = {exits} }}]\n\
         [[tree]]\nname = 'tv'\nbits = [1]\nflows = [{{ group = '{GROUP}' }}]\n"
    )
}

/// From the port `in` to the port `out`, which both have the keys of `more`.
fn sections([inward, outward]: [&str; 2], more: &str) -> String {
    edge("in", inward, more) + &edge("out", outward, more) + &tables("['out']")
}

/// A router whose links are all up.
fn start(sections: &str) -> Result<Router> {
    let router = Router::start(sections, &[])?;
    let are_up =
        || Ok(router.json("show ports")?.as_array().unwrap().iter().all(|port| port["link"] == "up"));
    wait_for("the links to come up", are_up)?;
    Ok(router)
}

fn port(router: &Router, name: &str) -> Result<Value> {
    let ports = router.json("show ports")?;
    ports.as_array().unwrap().iter().find(|port| port["name"] == name).cloned().context("no such port")
}

fn await_port(router: &Router, name: &str, field: &str, value: impl Into<Value>) -> Result<()> {
    let value = value.into();
    wait_for(&format!("{field} of {name} to be {value}"), || Ok(port(router, name)?[field] == value))
        .with_context(|| router.log().unwrap_or_default())
}

fn await_drops(router: &Router, reason: &str, count: u64) -> Result<()> {
    let reached =
        wait_for(&format!("{count} of {reason}"), || Ok(router.json("show drops")?[reason] == count));
    reached.with_context(|| router.ctl("show drops").unwrap_or_default())
}

/// Requires that ten frames cross, in order and once each.
fn assert_crosses(from: &Cable, to: &Cable) -> Result<()> {
    let sent: Vec<_> = (0..10).map(numbered).collect();
    sent.iter().try_for_each(|data| from.send(&frame(data)))?;
    assert_eq!(to.datagrams(sent.len())?, sent);
    Ok(())
}

fn signal(router: &Router, signal: Signal) -> Result<()> {
    Ok(kill(Pid::from_raw(router.process.as_ref().context("no process")?.id() as i32), signal)?)
}

/// Requires a clean end, at which a debug build has also found all of its buffers.
fn stop(mut router: Router) -> Result<()> {
    signal(&router, Signal::SIGTERM)?;
    let status = router.process.take().context("no process")?.wait()?;
    assert!(status.success(), "{status}: {}", router.log()?);
    Ok(())
}
