//! No loss goes uncounted, and each has its true reason.

use super::*;

#[test]
fn copies_for_a_link_that_is_down_or_too_narrow_are_dropped_as_such() -> Result<()> {
    for devices in [AF_PACKET, AF_XDP] {
        isolated(|| {
            let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
            let router = start(&sections(devices, ""))?;
            let send = || (0..10).try_for_each(|_| from.send(&frame(&[7; 1400])));
            for (side, count) in [("out", 10), ("out-far", 20)] {
                ip(&format!("link set {side} down"))?;
                await_port(&router, "out", "link", "down")?;
                send()?;
                await_drops(&router, "link_down", count)?;
                ip(&format!("link set {side} up"))?;
                await_port(&router, "out", "link", "up")?;
            }
            ip("link set out mtu 1300")?;
            await_port(&router, "out", "mtu", 1300)?;
            send()?;
            await_drops(&router, "too_big", 10)?;
            assert_eq!(port(&router, "out")?["tx_packets"], 0);

            ip("link set out mtu 1500")?;
            await_port(&router, "out", "mtu", 1500)?;
            send()?;
            assert_eq!(to.datagrams(10)?.len(), 10);
            Ok(())
        })
        .context(devices[0])?;
    }
    Ok(())
}

/// The far end's MTU is not the router's to know.
#[test]
fn a_frame_that_the_interface_drops_is_counted_and_costs_no_other() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        ip("link set out-far mtu 1000")?;
        let router = start(&sections(AF_PACKET, ""))?;
        signal(&router, Signal::SIGSTOP)?;
        (0..10)
            .try_for_each(|number| from.send(&frame(&[7; 1400])).and(from.send(&frame(&numbered(number)))))?;
        signal(&router, Signal::SIGCONT)?;
        assert_eq!(to.datagrams(10)?, (0..10).map(numbered).collect::<Vec<_>>());
        await_drops(&router, "tx_full", 10)
    })
}

#[test]
fn a_frame_that_an_af_xdp_interface_drops_is_an_error_of_its_port() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        ip("link set out-far mtu 1000")?;
        let router = start(&sections(AF_XDP, ""))?;
        from.send(&frame(&[7; 1400]))?;
        assert_crosses(&from, &to)?;
        await_port(&router, "out", "tx_errors", 1)
    })
}

#[test]
fn frames_that_come_while_the_router_is_behind_are_read_or_counted_as_missed() -> Result<()> {
    const SENT: u64 = 5000;
    for device in [AF_PACKET[0], AF_XDP[0], "net_tap0,iface=in-far"] {
        isolated(|| {
            let _pair = (!device.contains("tap")).then(|| Cable::lay("in")).transpose()?;
            let router = start(&edge("in", device, ""))?;
            let from = Cable::on("in-far")?;
            signal(&router, Signal::SIGSTOP)?;
            // A TAP tells the sender of what it drops, and a veth does if it is behind itself.
            let taken = (0..SENT).filter(|_| from.send(&frame(&numbered(0))).is_ok()).count() as u64;
            let offered = if device.contains("tap") { SENT } else { taken };
            signal(&router, Signal::SIGCONT)?;
            wait_for("every frame to be counted", || {
                let port = port(&router, "in")?;
                let [read, missed] = ["rx_packets", "rx_missed"].map(|field| port[field].as_u64().unwrap());
                Ok(missed > 0 && read + missed == offered)
            })
        })
        .context(device)?;
    }
    Ok(())
}

#[test]
fn a_frame_that_no_buffer_holds_is_counted() -> Result<()> {
    isolated(|| {
        let (from, to) = (Cable::lay("in")?, Cable::lay("out")?);
        let router = start(&sections(AF_PACKET, ""))?;
        ip("link set in mtu 9000; link set in-far mtu 9000")?;
        from.send(&frame(&[7; 8000]))?;
        assert_crosses(&from, &to)?;
        await_drops(&router, "rx_too_long", 1)
    })
}

/// Its queueing discipline takes frames and all but never sends one.
#[test]
fn a_port_that_is_stuck_holds_up_neither_the_others_nor_the_end() -> Result<()> {
    isolated(|| {
        let (from, to, _stuck) = (Cable::lay("in")?, Cable::lay("out")?, Cable::lay("stuck")?);
        output(
            Command::new("tc")
                .args("qdisc add dev stuck root tbf rate 8bit burst 1600 limit 100000000".split(' ')),
        )?;
        let stuck = edge("stuck", "net_af_packet2,iface=stuck,qdisc_bypass=0", "tx-ring = 64");
        let router = start(&(stuck + &sections(AF_PACKET, "").replace("['out']", "['stuck', 'out']")))?;
        (0..100).try_for_each(|_| assert_crosses(&from, &to))?;
        let stuck = port(&router, "stuck")?;
        let [sent, dropped] = ["tx_packets", "tx_dropped"].map(|field| stuck[field].as_u64().unwrap());
        assert!(dropped > 0 && sent + dropped == 1000, "{stuck}");
        await_drops(&router, "tx_full", dropped)?;
        stop(router)
    })
}

/// Its frames wait in a queue further on, and so stay on its socket's account until that is full.
#[test]
fn an_af_xdp_interface_that_stays_busy_holds_up_no_other_and_later_sends_all_that_it_took() -> Result<()> {
    const SENT: u64 = 3000;
    let tc = |line: &str| output(Command::new("tc").args(line.split(' ')));
    isolated(|| {
        let (from, to, busy) = (Cable::lay("in")?, Cable::lay("out")?, Cable::lay("busy")?);
        let _slow = Cable::lay("slow")?;
        tc("qdisc add dev slow root tbf rate 8bit burst 1600 limit 100000000")?;
        tc("qdisc add dev busy-far ingress")?;
        tc("filter add dev busy-far ingress u32 match u32 0 0 action mirred egress redirect dev slow")?;
        let ports = edge("busy", "net_af_xdp0,iface=busy", "") + &sections(AF_PACKET, "");
        let router = start(&ports.replace("['out']", "['busy', 'out']"))?;
        for _ in 0..SENT / 100 {
            (0..100).try_for_each(|number| from.send(&frame(&numbered(number))))?;
            assert_eq!(to.datagrams(100)?.len(), 100);
        }
        let count = |field| port(&router, "busy").map(|port| port[field].as_u64().unwrap());
        wait_for("every copy to be counted", || Ok(count("tx_packets")? + count("tx_dropped")? == SENT))?;
        let taken = count("tx_packets")?;
        assert!(taken < SENT, "the interface never was busy");
        await_drops(&router, "tx_full", SENT - taken)?;

        tc("qdisc del dev busy-far ingress")?;
        tc("qdisc del dev slow root")?;
        // The last few wait for the driver to take back the buffers of the first, as it does at the next frame.
        let early = busy.datagrams(2048)?.len();
        from.send(&frame(&numbered(0)))?;
        assert_eq!(early + busy.datagrams(taken as usize + 1 - early)?.len(), taken as usize + 1);
        stop(router)
    })
}
