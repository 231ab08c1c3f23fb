//! `make test-pci`: bierd on DPDK's PCI drivers, as a service in a QEMU guest with emulated NICs.
//!
//! The guest boots twice, with an IOMMU and without, and is prepared as the manual says each time.
//! The NICs' cables end in a network namespace of this process.

mod cables;
mod drivers;
mod frames;
mod guest;
mod image;
mod lanes;
mod manual;
mod nic;
mod router;

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use nix::sched::{CloneFlags, unshare};

use self::drivers::Settings;
use self::guest::{Guest, Iommu};
use self::image::Image;
use self::nic::Model;

/// The first is in the slot that the manual names.
const MODELS: [Model; 5] =
    [Model::E1000e, Model::E1000, Model::Virtio, Model::MultiQueueVirtio, Model::Vmxnet3];

#[derive(Parser)]
struct Cli {
    /// The folder that packaging/unpack-guest made
    guest: PathBuf,
    /// Run only the cases with one of these in their name, and those that prepare their guest
    filters: Vec<String>,
}

fn main() -> ExitCode {
    bier_ops::exit_code(run(Cli::parse()))
}

fn run(Cli { guest, filters }: Cli) -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNET).context("cannot make a network namespace, which needs root")?;
    fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1")?;
    let mut cases =
        Cases { unmatched: filters.clone(), filters, start: Instant::now(), passed: 0, failed: 0 };
    let image = Image::build(&guest.canonicalize()?)?;

    with_an_iommu(&image, &mut cases)?;
    cases.run_if_chosen("the manual, without an IOMMU", || {
        let mut guest = Guest::boot(&image, Iommu::Absent, &[Model::Virtio], &manual::kernel_options()?)?;
        manual::without_an_iommu(&mut guest)
    });

    println!("\n{} passed, {} failed", cases.passed, cases.failed);
    ensure!(cases.failed == 0, "not every case holds");
    ensure!(cases.unmatched.is_empty(), "no case has {:?} in its name", cases.unmatched);
    Ok(())
}

fn with_an_iommu(image: &Image, cases: &mut Cases) -> Result<()> {
    let guest = &mut Guest::boot(image, Iommu::Present, &MODELS, &manual::kernel_options()?)?;
    cases.run("the manual, with an IOMMU", || manual::with_an_iommu(guest));
    for model in MODELS {
        drivers::bind(guest, model, "vfio-pci")?;
        let large_rings = (model == Model::Vmxnet3).then_some(Settings::LargeRings);
        for settings in
            [Settings::Default, Settings::TwoWorkers, Settings::Jumbo].into_iter().chain(large_rings)
        {
            cases.run_if_chosen(&format!("{model:?}, {settings:?}"), || {
                drivers::forwards(guest, model, settings)
            });
        }
    }
    cases.run_if_chosen("systemctl reload", || drivers::systemd_tells_whether_a_reload_was_taken(guest));
    cases.run_if_chosen("a missing package", || drivers::a_missing_package_is_named(guest));
    cases.run_if_chosen("lanes, refused", || lanes::a_refused_rule_loses_nothing(guest));
    // Last, as it gives a NIC back to the kernel.
    cases.run_if_chosen("lanes, by rule", || lanes::a_rule_spreads_them(guest));
    Ok(())
}

fn matches(name: &str, filter: &str) -> bool {
    name.to_lowercase().contains(&filter.to_lowercase())
}

struct Cases {
    filters: Vec<String>,
    unmatched: Vec<String>,
    start: Instant,
    passed: u32,
    failed: u32,
}

impl Cases {
    fn run_if_chosen(&mut self, name: &str, case: impl FnOnce() -> Result<()>) {
        if self.filters.is_empty() || self.filters.iter().any(|filter| matches(name, filter)) {
            self.run(name, case);
        }
    }

    fn run(&mut self, name: &str, case: impl FnOnce() -> Result<()>) {
        self.unmatched.retain(|filter| !matches(name, filter));
        let outcome = case();
        print!("[{:4} s] {name}: ", self.start.elapsed().as_secs());
        match outcome {
            Ok(()) => {
                self.passed += 1;
                println!("ok");
            }
            Err(error) => {
                self.failed += 1;
                println!("FAILED");
                error
                    .chain()
                    .rev()
                    .for_each(|cause| println!("    {}", cause.to_string().replace('\n', "\n    ")));
            }
        }
    }
}
