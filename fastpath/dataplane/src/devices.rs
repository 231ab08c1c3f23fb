//! Starting DPDK, its pools and its ports.

use bier::Mac;
use dpdk::{Eal, EalOptions, Link, Memory};

use crate::driver::Stack;
use crate::pools::{self, Pools};
use crate::ports::{Machine, OpenPort, Opened};
use crate::settings::MAX_PORTS;
use crate::{DeviceOptions, PortFacts, Settings, StartError, hugepages};

/// Running ports that no worker polls yet.
pub struct Devices {
    pub(crate) machine: Machine,
    pub(crate) cores: Vec<usize>,
    pub(crate) ports: Vec<OpenPort>,
    pub(crate) pools: Pools,
}

impl Devices {
    /// Can be called once in a process, since DPDK starts only once.
    pub fn open(settings: Settings) -> Result<Self, StartError> {
        Self::open_with(settings, &[])
    }

    /// `options` go with the ports in their order. Those that have none get the default.
    pub fn open_with(mut settings: Settings, options: &[DeviceOptions]) -> Result<Self, StartError> {
        settings.cores = cores(&settings.cores)?;
        if settings.ports.len() > MAX_PORTS {
            return Err(StartError::TooManyPorts(settings.ports.len()));
        }
        let turn = (settings.hugepages != Some(false)).then(hugepages::take_turn);
        let memory = pools::memory(&settings)?;
        let _turn = turn.filter(|_| memory == Memory::Hugepages);
        let mut extra_args = settings.eal_args.clone();
        // A stack that cannot work is refused, by its port's name, when that opens.
        let stacks = Vec::from_iter(
            settings.ports.iter().flat_map(|port| Stack::of(&port.device, &settings.eal_args)),
        );
        stacks.iter().for_each(|stack| stack.take_over(&mut extra_args));
        let devices: Vec<_> = stacks.iter().flat_map(Stack::nics).map(ToString::to_string).collect();
        let has_pci = !devices.is_empty();
        let eal = Eal::start(&EalOptions { memory, cores: settings.cores.clone(), devices, extra_args });
        let Settings { cores, eal_args, .. } = settings.clone();
        let machine = Machine { eal: eal.map_err(StartError::Eal)?, workers: cores.len(), eal_args, has_pci };

        let (room, options) =
            (settings.room(), options.iter().cloned().chain(std::iter::repeat_with(Default::default)));
        let opened =
            settings.ports.iter().zip(options).map(|(port, options)| machine.open(port, &options, room));
        let opened = opened.collect::<Result<Vec<_>, _>>()?;
        // Drivers may have rounded their rings up.
        let needs: Vec<_> = opened.iter().map(Opened::need).collect();
        let (mut pools, buffers) =
            (Pools::new(memory), pools::buffers(settings.buffers, &needs, cores.len())?);
        let start = |opened: Opened| {
            let pool = pools.with_at_least(machine.eal, opened.node(), (buffers, buffers), room)?;
            machine.start(opened, pool)
        };
        let ports = opened.into_iter().map(start).collect::<Result<Vec<_>, _>>()?;
        for port in ports.iter().filter(|port| port.state.stack.nics().next().is_some()) {
            pools::check_free(pools.all()[port.state.pool], &needs, cores.len())?;
        }
        Ok(Self { machine, cores, ports, pools })
    }

    /// The workers' cores, with the default filled in.
    pub fn cores(&self) -> &[usize] {
        &self.cores
    }

    /// The address of each port that is given none: its device's, where the router can send from that.
    pub fn macs(&self) -> Vec<Mac> {
        self.ports.iter().map(|open| open.state.facts.mac).collect()
    }

    /// One that cannot be read counts as down.
    pub fn links(&self) -> Vec<Link> {
        self.ports.iter().map(|open| open.state.port.link().unwrap_or_default()).collect()
    }

    pub fn facts(&self) -> Vec<PortFacts> {
        self.ports.iter().map(|open| open.state.facts).collect()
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
