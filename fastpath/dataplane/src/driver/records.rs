//! The drivers. Each says only how it differs from the usual NIC or vdev.

use dpdk::Eal;

use super::{Devargs, Driver, EdgeHash, Kernel, TxQueues, memif};

const INTEL: u16 = 0x8086;

/// A bond's `slave` is `member` from DPDK 23.11 on. Either word is taken, so that a file outlasts that upgrade.
fn name_members(bond: &mut Devargs, _queues: u16, _room: usize) {
    let (old, new) = (",slave=", ",member=");
    let (from, to) = if Eal::version().as_str() < "DPDK 23.11" { (new, old) } else { (old, new) };
    *bond = Devargs::parse(&bond.to_string().replace(from, to));
}

pub(super) const NIC: Driver = Driver {
    name: "",
    library: "",
    pci: (0, &[]),
    is_nic: true,
    tx_queues: TxQueues::PerWorker,
    buffers_a_slot: (1, 1),
    rx_ring: 0..=u16::MAX,
    assumed_mbps: 10_000,
    edge_hash: EdgeHash::Addresses,
    has_one_type_a_priority: false,
    kernel: Kernel::No,
    sends_blindly: true,
    has_peer: false,
    keeps_frames: false,
    prepare: |_, _, _| {},
    server: |_| Ok(None),
    advice: "check `device`, and see `bierd --list-devices` for what the NIC lacks",
};

pub(super) const VDEV: Driver = Driver {
    is_nic: false,
    tx_queues: TxQueues::Paired,
    sends_blindly: false,
    advice: "check `device`, the files that it names, and that its driver (a librte-net-* package) is installed",
    ..NIC
};

pub(super) static ALL: &[Driver] = &[
    Driver {
        name: "net_af_packet",
        kernel: Kernel::Packet,
        buffers_a_slot: (0, 0),
        advice: "check `device`: its interface must exist, unless the port has wait = true, and bierd needs CAP_NET_RAW",
        ..VDEV
    },
    Driver {
        name: "net_af_xdp",
        library: "af_xdp",
        kernel: Kernel::Xdp,
        buffers_a_slot: (0, 0),
        // The kernel is lent 2,048 buffers. What finds none free is counted, but not what finds the ring full.
        rx_ring: 2048..=u16::MAX,
        sends_blindly: true,
        prepare: |device, queues, _| device.add_default("queue_count", queues),
        advice: "check `device`: its interface must exist, unless the port has wait = true, and have no other XDP \
                 program and an MTU that XDP allows; bierd needs CAP_NET_RAW, CAP_NET_ADMIN, CAP_SYS_ADMIN, and \
                 CAP_IPC_LOCK or a memlock limit (ulimit -l) of 20 MiB for each queue",
        ..VDEV
    },
    Driver { name: "net_bond", library: "bond", kernel: Kernel::Bond, prepare: name_members, ..VDEV },
    Driver {
        name: "net_memif",
        library: "memif",
        has_peer: true,
        prepare: memif::prepare,
        server: memif::ServerPlan::of,
        advice: "check `device`: a server's socket must be free and its folder exist, and a client needs librte-net-memif",
        ..VDEV
    },
    Driver {
        name: "net_null",
        library: "null",
        buffers_a_slot: (0, 0),
        tx_queues: TxQueues::PerWorker,
        ..VDEV
    },
    Driver {
        name: "net_pcap",
        library: "pcap",
        kernel: Kernel::Pcap,
        buffers_a_slot: (0, 0),
        advice: "check `device`: its files and interfaces must exist, and for an interface bierd needs CAP_NET_RAW",
        ..VDEV
    },
    Driver { name: "net_ring", library: "ring", keeps_frames: true, ..VDEV },
    Driver {
        name: "net_tap",
        library: "tap",
        kernel: Kernel::Tap,
        buffers_a_slot: (1, 0),
        // Its rules are tc's.
        has_one_type_a_priority: true,
        advice: "check `device`: bierd needs /dev/net/tun and CAP_NET_ADMIN, and no other interface may have its name",
        ..VDEV
    },
    Driver { name: "net_tun", library: "tap", kernel: Kernel::Tun, ..VDEV },
    Driver { name: "net_vhost", library: "vhost", ..VDEV },
    Driver { name: "net_bnxt", library: "bnxt", pci: (0x14E4, &[0x1600..=0x162F, 0x16C0..=0xD8FF]), ..NIC },
    Driver {
        name: "net_ena",
        library: "ena",
        pci: (0x1D0F, &[0xEC20..=0xEC21]),
        edge_hash: EdgeHash::UdpPorts,
        ..NIC
    },
    Driver { name: "net_gve", library: "gve", pci: (0x1AE0, &[0x0042..=0x0042]), ..NIC },
    Driver {
        name: "net_i40e",
        library: "i40e",
        pci: (
            INTEL,
            &[
                0x0CF8..=0x0CF8,
                0x0D58..=0x0D58,
                0x101F..=0x101F,
                0x104E..=0x104F,
                0x1572..=0x1574,
                0x1580..=0x158B,
                0x15FF..=0x15FF,
                0x374C..=0x374C,
                0x37CE..=0x37D3,
            ],
        ),
        edge_hash: EdgeHash::UdpByDestination,
        ..NIC
    },
    Driver {
        name: "net_iavf",
        library: "iavf",
        pci: (INTEL, &[0x154C..=0x154C, 0x1571..=0x1571, 0x1889..=0x1889, 0x374D..=0x374D, 0x37CD..=0x37CD]),
        ..NIC
    },
    Driver {
        name: "net_ice",
        library: "ice",
        pci: (
            INTEL,
            &[
                0x0DBD..=0x0DCD,
                0x124C..=0x124F,
                0x151D..=0x151D,
                0x1591..=0x159B,
                0x1888..=0x189A,
                0x579C..=0x579F,
            ],
        ),
        ..NIC
    },
    Driver {
        name: "net_igc",
        library: "igc",
        pci: (INTEL, &[0x0D9F..=0x0D9F, 0x125B..=0x125F, 0x15F2..=0x15F8, 0x3100..=0x3102, 0x5503..=0x5503]),
        ..NIC
    },
    Driver {
        name: "net_ixgbe",
        library: "ixgbe",
        pci: (
            INTEL,
            &[
                0x10B6..=0x10B6,
                0x10C6..=0x10C8,
                0x10DB..=0x10E1,
                0x10EC..=0x10F4,
                0x10F7..=0x10FC,
                0x1507..=0x1508,
                0x150B..=0x150B,
                0x1514..=0x1515,
                0x1517..=0x1517,
                0x151C..=0x151C,
                0x1528..=0x152A,
                0x152E..=0x152E,
                0x1530..=0x1530,
                0x154A..=0x1558,
                0x155D..=0x1565,
                0x15A8..=0x15B4,
                0x15C2..=0x15CE,
                0x15D1..=0x15D1,
                0x15E4..=0x15E5,
            ],
        ),
        ..NIC
    },
    // After Intel's others, whose ids lie among its own. igb is in the same library.
    Driver {
        name: "net_e1000_em",
        library: "e1000",
        pci: (
            INTEL,
            &[
                0x0438..=0x0440,
                0x100E..=0x10F6,
                0x1502..=0x15A3,
                0x15B7..=0x15BE,
                0x15D6..=0x15E3,
                0x1F40..=0x1F45,
            ],
        ),
        // It claims two, but on some models the second sends nothing.
        tx_queues: TxQueues::One,
        ..NIC
    },
    Driver { name: "net_mlx4", library: "mlx4", pci: (0x15B3, &[0x1003..=0x1007]), ..NIC },
    Driver { name: "mlx5_pci", library: "mlx5", pci: (0x15B3, &[0x1013..=0xA2FF]), ..NIC },
    Driver {
        name: "net_virtio",
        library: "virtio",
        pci: (0x1AF4, &[0x1000..=0x1000, 0x1041..=0x1041]),
        // It enables as many pairs as there are queues of either kind, and the host steers frames to them all.
        tx_queues: TxQueues::Paired,
        // A chain can take one slot.
        buffers_a_slot: (1, 2),
        rx_ring: 0..=256,
        // About what a host's thread can move of the shortest frames.
        assumed_mbps: 2_500,
        ..NIC
    },
    // It fills two rings for each RX queue.
    Driver {
        name: "net_vmxnet3",
        library: "vmxnet3",
        pci: (0x15AD, &[0x07B0..=0x07B0]),
        buffers_a_slot: (2, 1),
        ..NIC
    },
];
