//! `--list-devices`: the machine's NICs as sysfs shows them, and what each lacks to be a port.

use std::fs;
use std::path::{Path, PathBuf};

use bier_ops::Table;
use nix::unistd::{AccessFlags, access};

const ETHERNET_CLASS: &str = "0x0200";

/// Kernel drivers that hand the whole device to DPDK, besides vfio-pci.
const UIO_DRIVERS: [&str; 2] = ["uio_pci_generic", "igb_uio"];

/// Kernel drivers that DPDK works beside.
const SHARED_DRIVERS: [&str; 2] = ["mlx4_core", "mlx5_core"];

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
        match self.driver.as_str() {
            "vfio-pci" => self.vfio_access(root),
            driver if UIO_DRIVERS.contains(&driver) => "ready, for root".to_owned(),
            driver if SHARED_DRIVERS.contains(&driver) => "ready; leave it with this driver".to_owned(),
            _ => self.steps_to_bind(root).join("; "),
        }
    }

    fn vfio_access(&self, root: &Path) -> String {
        let group = link(&self.path, "iommu_group").unwrap_or_default();
        let is_open = |node: &str| {
            access(&root.join("dev/vfio").join(node), AccessFlags::R_OK | AccessFlags::W_OK).is_ok()
        };
        if is_open(&group) || is_open(&format!("noiommu-{group}")) {
            "ready".to_owned()
        } else {
            format!("let this user read and write /dev/vfio/{group}")
        }
    }

    fn steps_to_bind(&self, root: &Path) -> Vec<String> {
        let mut steps = Vec::new();
        if link(&self.path, "iommu_group").is_none() {
            steps.push("turn on the IOMMU, or vfio's no-IOMMU mode".to_owned());
        }
        if !root.join("sys/bus/pci/drivers/vfio-pci").exists() {
            steps.push("modprobe vfio-pci".to_owned());
        }
        for interface in self.interfaces.iter().filter(|interface| read(interface, "operstate") != "down") {
            steps.push(format!("take {} down, if the machine can do without it", file_name(interface)));
        }
        steps.push(format!("dpdk-devbind.py --bind=vfio-pci {}", file_name(&self.path)));
        steps
    }
}

fn hugepages(root: &Path) -> String {
    let free_kib = |pages: &PathBuf| {
        let size: u64 = file_name(pages).strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        Some(size * read(pages, "free_hugepages").parse::<u64>().ok()?)
    };
    match entries(&root.join("sys/kernel/mm/hugepages")).iter().filter_map(free_kib).sum::<u64>() {
        0 => "No hugepages are free, and a NIC needs them: dpdk-hugepages.py --setup 1G".to_owned(),
        kib => format!("{} MiB of hugepages are free.", kib / 1024),
    }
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
        write("sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages", "512");

        let listing = list(root.path());
        let lines: Vec<_> =
            listing.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        assert_eq!(
            lines[1..7],
            [
                "0000:00:01.0 8086:1572 vfio-pci 1 - ready",
                "0000:00:02.0 8086:1572 vfio-pci 1 - let this user read and write /dev/vfio/8",
                "0000:00:03.0 8086:1572 virtio-pci 1 eth0 turn on the IOMMU, or vfio's no-IOMMU mode; modprobe vfio-pci; \
                 take eth0 down, if the machine can do without it; dpdk-devbind.py --bind=vfio-pci 0000:00:03.0",
                "0000:00:04.0 8086:1572 mlx5_core 1 - ready; leave it with this driver",
                "",
                "1024 MiB of hugepages are free.",
            ]
        );
    }
}
