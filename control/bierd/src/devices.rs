//! The machine's NICs as sysfs shows them, and what each lacks to be a port: for `--list-devices`, and for a port
//! that does not open.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::anyhow;
use bier_ops::Table;
use bierd_config::Config;
use dataplane::{StartError, missing_nic_package};
use nix::unistd::{AccessFlags, access};

const ETHERNET_CLASS: &str = "0x0200";

/// Kernel drivers that hand the whole device to DPDK, besides vfio-pci.
const UIO_DRIVERS: [&str; 2] = ["uio_pci_generic", "igb_uio"];

/// Kernel drivers that DPDK works beside.
const SHARED_DRIVERS: [&str; 2] = ["mlx4_core", "mlx5_core"];

/// DPDK reads them in `/proc/self/pagemap`.
const NEEDS_ADMIN: &str = "give bierd CAP_SYS_ADMIN, since without an IOMMU it needs physical addresses";

/// Describes the machine whose `/sys` and `/dev` stand under `root`.
pub(crate) fn list(root: &Path) -> String {
    let mut nics = Table::new(["DEVICE", "ID", "DRIVER", "NUMA", "INTERFACE", "TO USE IT"]);
    for nic in entries(&root.join("sys/bus/pci/devices")).into_iter().filter_map(Nic::at) {
        let id = format!("{}:{}", read(&nic.path, "vendor"), read(&nic.path, "device")).replace("0x", "");
        let node = read(&nic.path, "numa_node").replace("-1", "");
        let interfaces: Vec<_> = nic.interfaces.iter().map(|interface| file_name(interface)).collect();
        nics.row([&file_name(&nic.path), &id, &nic.driver, &node, &interfaces.join(","), &nic.advice(root)]);
    }
    format!(
        "{nics}\n{}\nAny kernel interface also works as it is, more slowly: \
         device = \"net_af_packet0,iface=NAME\".\n",
        hugepages(root)
    )
}

/// DPDK's own words seldom say what a NIC lacks, so this adds that.
pub(crate) fn explain(error: StartError, config: &Config) -> anyhow::Error {
    let may_be_of_nic = |port: &&bierd_config::Port| match &error {
        StartError::Open { name, .. } | StartError::Port { name, .. } => *name == port.name,
        other => matches!(other, StartError::Eal(_) | StartError::Pool { .. }),
    };
    let lacks = config.ports.iter().filter(may_be_of_nic).filter_map(|port| {
        Some(format!("port {:?}: {}", port.name, lacks_of("/".as_ref(), port.device.split(',').next()?)?))
    });
    match lacks.collect::<Vec<_>>().join("; ") {
        lacks if lacks.is_empty() => error.into(),
        lacks => anyhow!("{lacks}. Without that: {error}"),
    }
}

/// `None` for a NIC that lacks nothing, and for what is no NIC of this machine.
fn lacks_of(root: &Path, address: &str) -> Option<String> {
    let mut names = [address.to_lowercase(), format!("0000:{}", address.to_lowercase())].into_iter();
    let nic = names.find_map(|name| Nic::at(root.join("sys/bus/pci/devices").join(name)))?;
    let steps = nic.steps(root);
    (!steps.is_empty()).then(|| format!("to use {address}, {}", steps.join("; ")))
}

struct Nic {
    path: PathBuf,
    /// Empty if none is bound.
    driver: String,
    interfaces: Vec<PathBuf>,
}

impl Nic {
    fn at(path: PathBuf) -> Option<Self> {
        if !read(&path, "class").starts_with(ETHERNET_CLASS) {
            return None;
        }
        // virtio puts a device of its own between the PCI function and the interface.
        let virtio = entries(&path).into_iter().filter(|child| file_name(child).starts_with("virtio"));
        let interfaces =
            virtio.chain([path.clone()]).flat_map(|device| entries(&device.join("net"))).collect();
        Some(Self { driver: link(&path, "driver").unwrap_or_default(), interfaces, path })
    }

    fn advice(&self, root: &Path) -> String {
        match self.steps(root).join("; ") {
            steps if !steps.is_empty() => steps,
            _ if SHARED_DRIVERS.contains(&&*self.driver) => "ready; leave it with this driver".to_owned(),
            _ if self.sees_physical_addresses(root) => {
                format!("ready, for root; as a service, {NEEDS_ADMIN}")
            }
            _ => "ready".to_owned(),
        }
    }

    /// What is left to do before this process can use it.
    fn steps(&self, root: &Path) -> Vec<String> {
        let id = |name| u16::from_str_radix(read(&self.path, name).trim_start_matches("0x"), 16).unwrap_or(0);
        let package = missing_nic_package(root, id("vendor"), id("device"));
        let mut steps = Vec::from_iter(package.map(|package| format!("apt install {package}")));
        match self.driver.as_str() {
            "vfio-pci" => steps.extend(self.vfio_access(root)),
            driver if UIO_DRIVERS.contains(&driver) || SHARED_DRIVERS.contains(&driver) => {}
            _ => steps.extend(self.steps_to_bind(root)),
        }
        if self.sees_physical_addresses(root) {
            steps.extend((!has_admin_capability(root)).then(|| NEEDS_ADMIN.to_owned()));
            steps.extend((free_hugepages_kib(root) == 0).then(|| "reserve hugepages".to_owned()));
        }
        steps
    }

    fn sees_physical_addresses(&self, root: &Path) -> bool {
        let group = link(&self.path, "iommu_group").unwrap_or_default();
        UIO_DRIVERS.contains(&&*self.driver) || root.join(format!("dev/vfio/noiommu-{group}")).exists()
    }

    fn vfio_access(&self, root: &Path) -> Option<String> {
        let group = link(&self.path, "iommu_group").unwrap_or_default();
        let is_open = |node: &str| {
            access(&root.join("dev/vfio").join(node), AccessFlags::R_OK | AccessFlags::W_OK).is_ok()
        };
        (!is_open(&group) && !is_open(&format!("noiommu-{group}")))
            .then(|| format!("let this user read and write /dev/vfio/{group}"))
    }

    fn steps_to_bind(&self, root: &Path) -> Vec<String> {
        let has_iommu = link(&self.path, "iommu_group").is_some();
        let driver = if has_iommu { "vfio-pci" } else { UIO_DRIVERS[0] };
        let mut steps = Vec::new();
        if !has_iommu {
            steps.push(format!("turn on the IOMMU, or else {NEEDS_ADMIN}"));
        }
        if !root.join("sys/bus/pci/drivers").join(driver).exists() {
            steps.push(format!("modprobe {driver}"));
        }
        for interface in self.interfaces.iter().filter(|interface| read(interface, "operstate") != "down") {
            steps.push(format!("take {} down, if the machine can do without it", file_name(interface)));
        }
        steps.push(format!("dpdk-devbind.py --bind={driver} {}", file_name(&self.path)));
        steps
    }
}

fn has_admin_capability(root: &Path) -> bool {
    const CAP_SYS_ADMIN: u64 = 1 << 21;
    let status = read(root, "proc/self/status");
    let effective =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    effective.is_some_and(|effective| effective & CAP_SYS_ADMIN != 0)
}

fn hugepages(root: &Path) -> String {
    match free_hugepages_kib(root) {
        0 => "No hugepages are free, and a NIC needs them: dpdk-hugepages.py --setup 1G".to_owned(),
        kib => format!("{} MiB of hugepages are free.", kib / 1024),
    }
}

fn free_hugepages_kib(root: &Path) -> u64 {
    let free_kib = |pages: &PathBuf| {
        let size: u64 = file_name(pages).strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        Some(size * read(pages, "free_hugepages").parse::<u64>().ok()?)
    };
    entries(&root.join("sys/kernel/mm/hugepages")).iter().filter_map(free_kib).sum()
}

/// Sorted; empty where the directory cannot be read.
fn entries(directory: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(directory).into_iter().flatten().flatten().map(|it| it.path()).collect();
    paths.sort();
    paths
}

fn read(directory: &Path, attribute: &str) -> String {
    fs::read_to_string(directory.join(attribute)).unwrap_or_default().trim().to_owned()
}

fn link(directory: &Path, name: &str) -> Option<String> {
    fs::read_link(directory.join(name)).ok().map(|target| file_name(&target))
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_nic_is_told_what_it_lacks() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        for (slot, class, driver, group) in [
            (1, "0x020000", "vfio-pci", Some("7")),
            (2, "0x020000", "vfio-pci", Some("8")),
            (3, "0x020000", "virtio-pci", None),
            (4, "0x020000", "mlx5_core", None),
            (5, "0x010802", "nvme", None),
            (6, "0x020000", "uio_pci_generic", None),
        ] {
            let device = format!("sys/bus/pci/devices/0000:00:0{slot}.0");
            for (name, text) in
                [("class", class), ("vendor", "0x8086\n"), ("device", "0x1572"), ("numa_node", "1")]
            {
                write(&format!("{device}/{name}"), text);
            }
            symlink(driver, root.path().join(&device).join("driver")).unwrap();
            if let Some(group) = group {
                symlink(group, root.path().join(&device).join("iommu_group")).unwrap();
            }
        }
        write("dev/vfio/7", "");
        write("sys/bus/pci/devices/0000:00:03.0/virtio0/net/eth0/operstate", "up");
        assert!(list(root.path()).contains("No hugepages"));
        let lacks = |address| lacks_of(root.path(), address);
        assert!(lacks("00:01.0").unwrap().starts_with("to use 00:01.0, apt install librte-net-i40e"));
        write(&format!(".{}/librte_net_i40e.so", dpdk::Eal::driver_folder().display()), "");
        assert_eq!([lacks("0000:00:01.0"), lacks("net_null0")], [None, None]);
        assert_eq!(lacks("00:06.0").unwrap(), format!("to use 00:06.0, {NEEDS_ADMIN}; reserve hugepages"));
        write("proc/self/status", "CapEff:\t0000000000200000\n");
        write("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", "512");

        let listing = list(root.path());
        let lines: Vec<_> =
            listing.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        assert_eq!(
            lines[1..8],
            [
                "0000:00:01.0 8086:1572 vfio-pci 1 - ready",
                "0000:00:02.0 8086:1572 vfio-pci 1 - let this user read and write /dev/vfio/8",
                &format!(
                    "0000:00:03.0 8086:1572 virtio-pci 1 eth0 turn on the IOMMU, or else {NEEDS_ADMIN}; \
                     modprobe uio_pci_generic; take eth0 down, if the machine can do without it; \
                     dpdk-devbind.py --bind=uio_pci_generic 0000:00:03.0"
                ),
                "0000:00:04.0 8086:1572 mlx5_core 1 - ready; leave it with this driver",
                &format!(
                    "0000:00:06.0 8086:1572 uio_pci_generic 1 - ready, for root; as a service, {NEEDS_ADMIN}"
                ),
                "",
                "1024 MiB of hugepages are free.",
            ]
        );
    }
}
