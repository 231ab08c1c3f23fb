//! A port works, or is refused by name with the cause and the cure.

use std::fs::File;
use std::io::Write;

use nix::sys::stat::Mode;

use super::*;
use crate::dissector::pcap;

#[test]
fn a_port_that_cannot_work_is_refused_with_the_cure() -> Result<()> {
    isolated(|| {
        let _cable = Cable::lay("in")?;
        ip("tuntap add tunnel mode tun; link add child link in type macvlan")?;
        ip("link add wide numrxqueues 4 numtxqueues 4 type veth")?;
        for (device, more, cause, cure) in [
            ("net_af_packet0,iface=absent", "", "no interface \"absent\"", "wait = true"),
            ("net_af_packet0,iface=lo", "", "hands every frame back", "use a veth pair"),
            ("net_af_packet0,iface=tunnel", "", "not an Ethernet interface", "use one that is"),
            ("net_af_packet0,iface=child", "mtu = 9000", "could not raise to 9000", "set mtu = 1500"),
            ("net_af_xdp0,iface=in", "mtu = 9000", "an mtu of at most 3438", "use af_packet"),
            ("net_af_xdp0,iface=in", "multi-segment = true", "cannot send chains", "remove multi-segment"),
            ("net_af_xdp0,iface=wide", "", "receives on 4 queues", "ethtool -L wide rx 1"),
        ] {
            let said = Router::start(&edge("p", device, more), &[]).err().expect(device).to_string();
            assert!(["port \"p\"", cause, cure].iter().all(|words| said.contains(words)), "{device}: {said}");
        }
        Ok(())
    })
}

/// Which of the two depends on DPDK's version.
#[test]
fn a_tap_carries_jumbo_frames_or_refuses_their_mtu() -> Result<()> {
    isolated(|| {
        match start(&sections(["net_tap0,iface=in", "net_tap1,iface=out"], "mtu = 9000")) {
            Ok(_router) => {
                let (from, to) = (Cable::on("in")?, Cable::on("out")?);
                from.send(&frame(&[7; 8900]))?;
                assert!(to.datagrams(1)? == [[7; 8900]]);
            }
            Err(error) => {
                let (said, words) = (error.to_string(), ["port \"in\"", "an mtu of at most 1504", "`mtu`"]);
                assert!(words.iter().all(|words| said.contains(words)), "{said}");
            }
        }
        Ok(())
    })
}

#[test]
fn af_xdp_takes_its_largest_mtu_beside_a_jumbo_port() -> Result<()> {
    isolated(|| {
        let (from, to, _jumbo) = (Cable::lay("in")?, Cable::lay("out")?, Cable::lay("jumbo")?);
        ip("link set in-far mtu 3438; link set out-far mtu 3438")?;
        let router = start(
            &(edge("jumbo", "net_af_packet0,iface=jumbo", "mtu = 9000") + &sections(AF_XDP, "mtu = 3438")),
        )?;
        from.send(&frame(&[7; 3410]))?;
        assert!(to.datagrams(1)? == [[7; 3410]]);
        stop(router)
    })
}

/// Requires that a router which is started through `wrapper` says `words`.
fn assert_says(wrapper: &[&str], sections: &str, words: &str) -> Result<()> {
    let mut router = Router::start("", &[])?;
    router.kill();
    router.configure(sections)?;
    let mut wrapped = Command::new(wrapper[0]);
    wrapped.args(&wrapper[1..]).arg(bier_lab::program("bierd")?).args(["--config", "bierd.toml"]);
    let process = wrapped.current_dir(router.path("")).stderr(File::create(router.path("log"))?).spawn()?;
    router.process = Some(process);
    wait_for("a verdict", || {
        let has_ended = router.process.as_mut().unwrap().try_wait()?.is_some();
        Ok(has_ended || router.log()?.contains(" forwards, on cores"))
    })?;
    assert!(router.log()?.contains(words), "{wrapper:?}: {}", router.log()?);
    Ok(())
}

/// The router gets a view of the files in which DPDK has no drivers.
#[test]
fn a_driver_that_is_not_installed_is_named_by_its_package() -> Result<()> {
    let hide = format!("mount -t tmpfs none {} && exec \"$@\"", dpdk::Eal::driver_folder().display());
    let wrapper = ["unshare", "--mount", "sh", "-c", &hide, "sh"];
    isolated(|| {
        let _cable = Cable::lay("in")?;
        assert_says(&wrapper, &edge("p", "net_tap0", ""), "apt install librte-net-tap")?;
        assert_says(&wrapper, &edge("p", AF_PACKET[0], ""), "apt install librte-mempool-ring")
    })
}

#[test]
fn a_limit_of_the_process_is_lived_with_or_named() -> Result<()> {
    let little = "--memlock=65536 setpriv --inh-caps=-all --bounding-set=-all,+net_raw";
    isolated(|| {
        let _cable = Cable::lay("in")?;
        for (limits, device, more, said) in [
            (little, AF_PACKET[0], "", "forwards"),
            (&format!("{little},+net_admin,+sys_admin"), AF_XDP[0], "", "memlock"),
            ("setpriv --inh-caps=-all --bounding-set=-all", AF_PACKET[0], "", "CAP_NET_RAW"),
            ("--nofile=64", AF_PACKET[0], "queues = 64\nrx-ring = 64\ntx-ring = 64", "limit on open files"),
        ] {
            let wrapper: Vec<_> = ["prlimit"].into_iter().chain(limits.split(' ')).collect();
            assert_says(&wrapper, &edge("p", device, more), said)?;
        }
        Ok(())
    })
}

#[test]
fn no_port_has_an_address_that_no_node_can_have() -> Result<()> {
    let members = "eal-args = ['--vdev=net_null0,no-rx=1']\n";
    let ports = edge("ring", "net_ring0", "") + &edge("bond", "net_bonding0,mode=1,slave=net_null0", "");
    let router = Router::start(&format!("{members}{ports}"), &[])?;
    for name in ["ring", "bond"] {
        let mac: bier::Mac = port(&router, name)?["mac"].as_str().unwrap().parse()?;
        assert!(mac.0 != [0; 6] && !mac.is_multicast(), "{name} has {mac}");
    }
    Ok(())
}

/// The driver blocks for ever in reading a pipe that has a file's header and nothing more.
#[test]
fn sigterm_ends_a_router_whose_worker_is_stuck() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("pipe");
    nix::unistd::mkfifo(&path, Mode::S_IRWXU)?;
    let mut pipe = File::options().read(true).write(true).open(&path)?;
    pipe.write_all(&pcap(&[]))?;
    let mut router = Router::start(&edge("p", &format!("net_pcap0,rx_pcap={}", path.display()), ""), &[])?;
    signal(&router, Signal::SIGTERM)?;
    let process = router.process.as_mut().unwrap();
    wait_for("bierd to stop", || Ok(process.try_wait()?.is_some()))?;
    assert!(process.wait()?.success() && router.log()?.contains("is stuck"), "{}", router.log()?);
    Ok(())
}
