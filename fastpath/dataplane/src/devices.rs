//! Starting DPDK, its pools and its ports, and saying in plain words why that failed.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;

use bier::Mac;
use dpdk::{Device, Eal, EalOptions, Memory, Pool, Port, PortSetup, Rss, RxQueue, TxQueue};

use crate::{PortSettings, Role, Settings};

/// Workers keep sets of ports in one word.
const MAX_PORTS: usize = if dpdk::MAX_PORTS < 64 { dpdk::MAX_PORTS } else { 64 };
/// For DPDK's own structures, and drivers' rings.
const OVERHEAD_MIB: usize = 48;

/// Why the dataplane did not start. Each names the setting to change.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error(
        "core {core} is not among the CPUs that this process may use ({allowed}); change `cores` in [dpdk]"
    )]
    Core { core: usize, allowed: String },
    #[error(
        "{0} ports are configured, but this DPDK has room for {MAX_PORTS}; put several neighbors on one port"
    )]
    TooManyPorts(usize),
    #[error(
        "{needed} MiB of hugepages are needed, but {free} MiB are free; \
         reserve more (dpdk-hugepages.py --setup), or set hugepages = \"off\" in [dpdk]"
    )]
    Hugepages { needed: usize, free: usize },
    #[error(
        "buffers = {given} in [dpdk] is too few for the rings and caches, which can hold {needed}; raise it"
    )]
    TooFewBuffers { given: usize, needed: usize },
    #[error("DPDK did not start: {0}; check `hugepages`, `memory` and `eal-args` in [dpdk]")]
    Eal(dpdk::Error),
    #[error(
        "no memory for {buffers} buffers, which take about {mib} MiB: {cause}; raise `memory` in [dpdk] or \
         the hugepages on the ports' NUMA node, or lower `buffers`, `rx-ring` and `tx-ring`"
    )]
    Pool { buffers: usize, mib: usize, cause: dpdk::Error },
    #[error("port {name:?}: cannot open device {device:?}: {cause}; {}", advice(.device))]
    Open { name: String, device: String, cause: dpdk::Error },
    #[error("port {name:?}: the device has at most {most} queues; lower `queues`")]
    Queues { name: String, most: u16 },
    #[error("port {name:?} did not start: {cause}; check its `mtu`, `queues`, `rx-ring` and `tx-ring`")]
    Port { name: String, cause: dpdk::Error },
    #[error("cannot start a worker: {0}")]
    Worker(String),
}

fn advice(device: &str) -> &'static str {
    if Device::is_pci(device) {
        "check `device`, and see `bierd --list-devices` for what the NIC lacks"
    } else if device.starts_with("net_af_packet") {
        "check `device`: its interface must exist, and bierd needs CAP_NET_RAW and CAP_NET_ADMIN"
    } else if device.starts_with("net_tap") {
        "check `device`: bierd needs /dev/net/tun and CAP_NET_ADMIN"
    } else {
        "check `device`, the files that it names, and that its driver (a librte-net-* package) is installed"
    }
}

/// Running ports that no worker polls yet.
pub struct Devices {
    pub(crate) eal: Eal,
    pub(crate) settings: Settings,
    pub(crate) ports: Vec<OpenPort>,
    pub(crate) pools: Vec<Pool>,
}

pub(crate) struct OpenPort {
    pub(crate) port: Port,
    pub(crate) rx: Vec<RxQueue>,
    pub(crate) tx: Vec<TxQueue>,
    pub(crate) chains: bool,
    pub(crate) pool: usize,
}

impl Devices {
    /// Can be called once in a process, since DPDK starts only once.
    pub fn open(mut settings: Settings) -> Result<Self, StartError> {
        settings.cores = cores(&settings.cores)?;
        if settings.ports.len() > MAX_PORTS {
            return Err(StartError::TooManyPorts(settings.ports.len()));
        }
        let room = settings.room();
        let memory = memory(&settings, buffers(&settings)?)?;
        let eal = Eal::start(&EalOptions {
            memory,
            cores: settings.cores.clone(),
            devices: settings.ports.iter().map(|port| port.devargs(room)).collect(),
            extra_args: settings.eal_args.clone(),
        })
        .map_err(StartError::Eal)?;
        let devices =
            settings.ports.iter_mut().map(|port| open(eal, port, room)).collect::<Result<Vec<_>, _>>()?;

        // Drivers may have rounded their rings up.
        let buffers = buffers(&settings)?;
        let (mut nodes, mut pools, mut ports) = (Vec::new(), Vec::new(), Vec::new());
        for (device, port) in devices.into_iter().zip(&settings.ports) {
            let node = device.node().filter(|_| memory == Memory::Hugepages);
            if !nodes.contains(&node) {
                let failed = |cause| StartError::Pool { buffers, mib: pool_mib(buffers, room), cause };
                pools.push(Pool::new(eal, buffers, room, node).map_err(failed)?);
                nodes.push(node);
            }
            let pool = nodes.iter().position(|known| *known == node).unwrap_or_default();
            ports.push(start(device, port, settings.cores.len(), (pool, pools[pool]))?);
        }
        Ok(Self { eal, settings, ports, pools })
    }

    /// The workers' cores, with the default filled in.
    pub fn cores(&self) -> &[usize] {
        &self.settings.cores
    }

    /// Each device's own address.
    pub fn macs(&self) -> Vec<Mac> {
        self.ports.iter().map(|open| Mac(open.port.device().mac())).collect()
    }
}

/// The wanted cores if all may be used, or by default the last that may.
fn cores(wanted: &[usize]) -> Result<Vec<usize>, StartError> {
    let allowed: Vec<_> = core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect();
    let wanted = if wanted.is_empty() { vec![allowed.last().copied().unwrap_or(0)] } else { wanted.to_vec() };
    match wanted.iter().find(|core| !allowed.contains(core)) {
        Some(&core) => Err(StartError::Core {
            core,
            allowed: allowed.iter().map(usize::to_string).collect::<Vec<_>>().join(", "),
        }),
        None => Ok(wanted),
    }
}

fn buffers(settings: &Settings) -> Result<usize, StartError> {
    match (settings.buffers, settings.buffers_needed()) {
        (Some(given), needed) if given < needed => Err(StartError::TooFewBuffers { given, needed }),
        (given, needed) => Ok(given.unwrap_or(needed)),
    }
}

fn pool_mib(buffers: usize, room: usize) -> usize {
    Pool::footprint(buffers, room).div_ceil(1 << 20)
}

fn memory(settings: &Settings, buffers: usize) -> Result<Memory, StartError> {
    let (needed, free) = (pool_mib(buffers, settings.room()) + OVERHEAD_MIB, free_hugepages_mib());
    match settings.hugepages {
        Some(true) if free < needed => Err(StartError::Hugepages { needed, free }),
        Some(true) | None if free >= needed => Ok(Memory::Hugepages),
        _ => Ok(Memory::Ordinary(settings.memory_mib.unwrap_or(needed))),
    }
}

/// Of all sizes together.
fn free_hugepages_mib() -> usize {
    let free_kib = |size: fs::DirEntry| {
        let kib: usize =
            size.file_name().to_str()?.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        let pages: usize =
            fs::read_to_string(size.path().join("free_hugepages")).ok()?.trim().parse().ok()?;
        Some(kib * pages)
    };
    let sizes = fs::read_dir("/sys/kernel/mm/hugepages").into_iter().flatten().flatten();
    sizes.filter_map(free_kib).sum::<usize>() / 1024
}

/// Opens a port's device, and changes its rings to sizes that the driver takes.
fn open(eal: Eal, port: &mut PortSettings, room: usize) -> Result<Device, StartError> {
    let failed = |cause| StartError::Open { name: port.name.clone(), device: port.device.clone(), cause };
    clear_stale_socket(port);
    let device = Device::open(eal, &port.devargs(room)).map_err(failed)?;
    (port.rx_ring, port.tx_ring) = device.fit_rings(port.rx_ring, port.tx_ring).map_err(failed)?;
    match device.max_rx_queues() {
        most if port.queues > most => Err(StartError::Queues { name: port.name.clone(), most }),
        _ => Ok(device),
    }
}

/// A memif server that was killed leaves its socket's file behind, and could not bind it again.
fn clear_stale_socket(port: &PortSettings) {
    let is_server = port.device.starts_with("net_memif") && port.device_arg("role") == Some("server");
    if is_server && port.device_arg("socket-abstract") == Some("no") {
        let path = port.device_arg("socket").unwrap_or("/run/memif.sock");
        let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
        // A live server refuses a stream for its type, and so with another error.
        if is_socket
            && UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        {
            _ = fs::remove_file(path);
        }
    }
}

fn start(
    device: Device,
    port: &PortSettings,
    workers: usize,
    pool: (usize, Pool),
) -> Result<OpenPort, StartError> {
    let is_nic = Device::is_pci(&port.device);
    // Other vdevs pair each TX queue with an RX queue, here or at the peer.
    let tx_queues = if is_nic || device.driver() == "net_null" { workers as u16 } else { port.queues };
    let setup = PortSetup {
        pool: pool.1,
        mtu: port.mtu,
        rx_queues: port.queues,
        tx_queues: tx_queues.min(device.max_tx_queues()),
        rx_ring: port.rx_ring,
        tx_ring: port.tx_ring,
        chains: port.chains.unwrap_or(device.sends_chains()),
        // The fragments of a host's datagram have no ports, and must stay in order with it.
        rss: if port.role == Role::Edge { Rss::Addresses } else { Rss::AddressesAndUdpPorts },
    };
    let (running, rx, tx) =
        device.start(&setup).map_err(|cause| StartError::Port { name: port.name.clone(), cause })?;
    // Workers compare addresses themselves; this is for a NIC that may not be promiscuous.
    if let Some(Err(error)) = port.mac.filter(|_| is_nic).map(|mac| running.set_mac(mac.0)) {
        tracing::debug!("port {:?} keeps its own MAC in hardware: {error}", port.name);
    }
    Ok(OpenPort { port: running, rx, tx, chains: setup.chains, pool: pool.0 })
}
