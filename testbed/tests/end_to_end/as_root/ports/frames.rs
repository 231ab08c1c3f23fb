//! A frame from a kernel interface is forwarded as its sender meant it.

use std::collections::BTreeSet;

use super::*;

const PCAP: [&str; 2] = ["net_pcap0,iface=in", "net_pcap1,rx_iface_in=out,tx_iface=out"];

fn data(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at % 251) as u8).collect()
}

/// Checksums that are left to the NIC, fragments, and batches that do and do not fit one buffer.
fn assert_arrives_as_meant(sender: &UdpSocket, receiver: &UdpSocket) -> Result<()> {
    for len in [1, 1472, 1473, 4000, 60_000] {
        sender.send(&data(len))?;
        assert!(next_datagram(receiver)? == data(len), "a datagram of {len} bytes was changed");
    }
    for (size, len) in [(188, 7 * 188), (1200, 50 * 1200 + 7)] {
        setsockopt(sender, sockopt::UdpGsoSegment, &(size as i32))?;
        sender.send(&data(len))?;
        for wanted in data(len).chunks(size) {
            assert_eq!(next_datagram(receiver)?, wanted);
        }
    }
    Ok(())
}

fn between_hosts(dpdk: &str, devices: [&str; 2]) -> Result<()> {
    isolated(|| {
        let _cables = [Cable::lay("in")?, Cable::lay("out")?, Cable::lay("in2")?, Cable::lay("out2")?];
        let router = start(&format!("{dpdk}\n{}", sections(devices, "")))?;
        assert_arrives_as_meant(&sender("in-far")?, &receiver("out-far")?)?;
        stop(router)
    })
}

#[test]
fn datagrams_cross_af_packet_as_they_were_meant() -> Result<()> {
    between_hosts("", AF_PACKET)
}

#[test]
fn datagrams_cross_af_xdp_as_they_were_meant() -> Result<()> {
    between_hosts("", AF_XDP)
}

#[test]
fn datagrams_cross_pcap_as_they_were_meant() -> Result<()> {
    between_hosts("", PCAP)
}

#[test]
fn datagrams_cross_bonds_as_they_were_meant() -> Result<()> {
    for driver in ["net_af_packet", "net_af_xdp"] {
        let members = ["in", "in2", "out", "out2"].map(|name| format!("--vdev={driver}_{name},iface={name}"));
        let bond = |name| {
            format!(
                "net_bonding_{name},mode=1,slave={driver}_{name},slave={driver}_{name}2,primary={driver}_{name}"
            )
        };
        between_hosts(&format!("eal-args = {members:?}"), [&bond("in"), &bond("out")]).context(driver)?;
    }
    Ok(())
}

#[test]
fn hosts_on_the_routers_own_taps_send_and_join() -> Result<()> {
    isolated(|| {
        let lan = edge("out", "net_tap1,iface=out", "snooping = true\naddress = '203.0.113.1/24'");
        let router = start(&(edge("in", "net_tap0,iface=in", "") + &lan + &tables("['out']")))?;
        let (sender, receiver) = (sender("in")?, receiver("out")?);
        wait_for("the join", || Ok(router.json("show groups")?[0]["group"] == GROUP.to_string()))?;
        assert_arrives_as_meant(&sender, &receiver)
    })
}

/// macvlan joins the fragments of multicast before anyone sees them.
#[test]
fn a_datagram_that_the_kernel_reassembled_arrives() -> Result<()> {
    for devices in [AF_PACKET, AF_XDP] {
        isolated(|| {
            let _cables = [Cable::lay("low")?, Cable::lay("out")?];
            ip("link add in link low type macvlan mode bridge; link set in up")?;
            let router = start(&sections(devices, ""))?;
            assert_arrives_as_meant(&sender("low-far")?, &receiver("out-far")?)?;
            stop(router)
        })
        .context(devices[0])?;
    }
    Ok(())
}

#[test]
fn hosts_on_a_bond_of_taps_send_and_receive() -> Result<()> {
    isolated(|| {
        let members = "eal-args = ['--vdev=net_tap0,iface=in', '--vdev=net_tap1,iface=out']\n";
        let bonds = ["net_bonding0,mode=1,slave=net_tap0", "net_bonding1,mode=1,member=net_tap1"];
        let _router = start(&format!("{members}{}", sections(bonds, "")))?;
        assert_arrives_as_meant(&sender("in")?, &receiver("out")?)
    })
}

#[test]
fn pcap_writes_to_a_file_what_it_reads_from_an_interface() -> Result<()> {
    isolated(|| {
        let (from, back) = (Cable::lay("in")?, Cable::lay("out")?);
        let ports = edge("in", "net_pcap0,rx_iface=in,tx_pcap=in.pcap", "") + &edge("out", AF_PACKET[1], "");
        let router = start(&(ports + &tables("['in', 'out']")))?;
        assert_crosses(&from, &back)?;
        back.send(&frame(&numbered(77)))?;
        wait_for("the file", || Ok(fs::read(router.path("in.pcap"))?.ends_with(&numbered(77))))?;
        stop(router)
    })
}

/// VXLAN floods to a group, with the inner packet's checksum and segmentation still left to a NIC.
#[test]
fn a_batch_inside_vxlan_arrives_as_its_datagrams() -> Result<()> {
    for devices in [AF_PACKET, AF_XDP] {
        isolated(|| {
            let (_from, to) = (Cable::lay("in")?, Cable::lay("out")?);
            let _router = start(&sections(devices, ""))?;
            ip(&format!(
                "address add {SOURCE}/24 dev in-far; \
                 link add overlay type vxlan id 7 group {GROUP} dev in-far ttl 8 dstport 4789; \
                 address add 192.0.2.10/24 dev overlay; link set overlay up; \
                 neighbor add 192.0.2.11 lladdr 02:00:00:00:00:11 dev overlay"
            ))?;
            let sender = UdpSocket::bind("192.0.2.10:0")?;
            setsockopt(&sender, sockopt::UdpGsoSegment, &1000)?;
            sender.send_to(&data(4500), "192.0.2.11:5004")?;
            for (vxlan, wanted) in to.datagrams(5)?.iter().zip(data(4500).chunks(1000)) {
                let (addresses, udp) = vxlan[8 + 14 + 12..].split_at(8);
                let words = addresses
                    .chunks(2)
                    .chain(udp.chunks(2))
                    .map(|pair| usize::from(pair[0]) << 8 | usize::from(pair[1]));
                assert!(udp[8..] == *wanted && (words.sum::<usize>() + 17 + udp.len()) % 0xFFFF == 0);
            }
            Ok(())
        })
        .context(devices[0])?;
    }
    Ok(())
}

#[test]
fn jumbo_frames_cross_af_packet_at_any_mtu() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        ip("link set in-far mtu 16000; link set out-far mtu 16000")?;
        for mtu in [1775, 9000, 16_000] {
            let _router = start(&sections(AF_PACKET, &format!("mtu = {mtu}")))?;
            (0..100).try_for_each(|_| from.send(&frame(&data(mtu - 28))))?;
            assert!(to.datagrams(100)? == vec![data(mtu - 28); 100], "with an mtu of {mtu}");
        }
        Ok(())
    })
}

/// The far end of the tunnel is a socket, whose kernel leaves the checksum to the NIC and passes batches down.
#[test]
fn a_udp_tunnel_from_a_kernel_socket_ends_at_a_core_port() -> Result<()> {
    const MAC: &str = "02:00:00:00:00:01";
    // BIFT-id 100, TTL 9, BSL 64, IPv4, bit 1.
    let bier = |data: &[u8]| {
        [&[0, 0x06, 0x41, 9, 0x50, 0x10, 0, 0, 0, 4, 0, 7, 0, 0, 0, 0, 0, 0, 0, 1], &frame(data)[14..]]
            .concat()
    };
    for [inward, outward] in [AF_PACKET, AF_XDP, PCAP] {
        isolated(|| {
            let (_from, to) = (Cable::lay("in")?, Cable::lay("out")?);
            let core = edge("in", inward, &format!("mac = '{MAC}'\naddress = '198.51.100.1/24'"))
                .replace("edge", "core");
            // A tunnel of the router's own makes its far end a trusted source.
            let back = format!(
                "[[neighbor]]\nname = 'far'\nport = 'in'\nmac = '02:00:00:00:00:99'\n{}",
                tables("['out']")
            )
            .replace(
                "adjacencies = [",
                &format!("adjacencies = [{{ bit = 2, routed = 'far', udp = '{SOURCE}' }}, "),
            );
            let _router = start(&(core + &edge("out", outward, "") + &back))?;
            ip(&format!(
                "address add {SOURCE}/24 dev in-far; neighbor add 198.51.100.1 lladdr {MAC} dev in-far"
            ))?;
            let far = UdpSocket::bind((SOURCE, 0))?;
            far.connect("198.51.100.1:6635")?;
            let sent: Vec<_> = (0..10).map(numbered).collect();
            far.send(&bier(&sent[0]))?;
            setsockopt(&far, sockopt::UdpGsoSegment, &(bier(&sent[0]).len() as i32))?;
            far.send(&sent[1..].iter().flat_map(|data| bier(data)).collect::<Vec<_>>())?;
            assert_eq!(to.datagrams(10)?, sent);
            Ok(())
        })
        .context(inward)?;
    }
    Ok(())
}

/// The kernel takes every tag off, and DPDK's driver puts each back as 802.1Q.
#[test]
fn a_tag_is_put_back_as_it_was() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        let _router = start(
            &(edge("in", AF_PACKET[0], "vlan = 10") + &edge("out", AF_PACKET[1], "") + &tables("['out']")),
        )?;
        for (number, tag) in [[0x88, 0xA8, 0, 10], [0x81, 0, 0, 11], [0x81, 0, 0, 10]].iter().enumerate() {
            let frame = frame(&numbered(number));
            from.send(&[&frame[..12], tag, &frame[12..]].concat())?;
        }
        assert_eq!(to.datagrams(1)?, [numbered(2)]);
        Ok(())
    })
}

#[test]
fn several_queues_share_the_flows_and_keep_each_whole() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        let router = start(&sections(AF_PACKET, "queues = 2"))?;
        (0..64).try_for_each(|host| {
            from.send(&frame_from(Ipv4Addr::new(198, 51, 100, host), &numbered(host.into())))
        })?;
        assert_eq!(BTreeSet::from_iter(to.datagrams(64)?).len(), 64);
        let shares = || {
            let queues = router.json("show workers")?[0]["queues"].clone();
            anyhow::Ok([0, 1].map(|queue| queues[queue]["packets"].as_u64().unwrap()))
        };
        let before = shares()?;
        assert!(before[0] >= 16 && before[1] >= 16, "{before:?}");

        let (sender, receiver) = (sender("in-far")?, receiver("out-far")?);
        for len in [100, 4000, 100, 4000] {
            sender.send(&data(len))?;
            assert_eq!(next_datagram(&receiver)?.len(), len);
        }
        let after = shares()?;
        assert_eq!(BTreeSet::from([after[0] - before[0], after[1] - before[1]]), [0, 8].into());
        Ok(())
    })
}

#[test]
fn each_lane_has_a_queue_and_shows_its_address_to_the_switch() -> Result<()> {
    isolated(|| {
        let link = Cable::lay("in")?;
        let router =
            start(&edge("in", AF_PACKET[0], "mac = '02:00:00:00:00:01'\nlanes = 4").replace("edge", "core"))?;
        let lanes = [0x02, 0x06, 0x0A, 0x0E].map(|first| vec![first, 0, 0, 0, 0, 1]);
        let mut sources = Vec::new();
        wait_for("a frame from each lane", || {
            sources.extend(link.frames().into_iter().map(|frame| frame[6..12].to_vec()));
            Ok(sources.len() >= 4)
        })?;
        assert_eq!(sources[..4], lanes);
        lanes
            .iter()
            .try_for_each(|lane| link.send(&[lane, &[2; 6][..], &[0xAB, 0x37], &[0; 46]].concat()))?;
        await_port(&router, "in", "rx_packets", 4)?;
        let queues = router.json("show workers")?[0]["queues"].clone();
        assert_eq!([0, 1, 2, 3].map(|queue| &queues[queue]["packets"]), [1; 4]);
        Ok(())
    })
}
