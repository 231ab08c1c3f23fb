//! A running QEMU, and the shell on its second serial port.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bier_lab::Process;
use tempfile::NamedTempFile;

use crate::image::Image;
use crate::nic::{Card, Model};

/// For a boot or a command, on a machine that has much else to do.
const PATIENCE: Duration = Duration::from_secs(300);

const MACHINE: &str =
    "-nodefaults -display none -no-reboot -machine q35 -accel tcg -cpu Westmere -smp 4 -m 2G";

/// QEMU translates code anew for each address that it is loaded at, and zeroes pages slowly.
const FOR_SPEED: &str = "norandmaps init_on_alloc=0 mitigations=off cryptomgr.notests";

/// A guest that waits for the host's CPU must not take that for a fault of its own.
const KERNEL: &str = "console=ttyS0 loglevel=4 panic=-1 no_timer_check \
                      tsc=reliable nowatchdog rcupdate.rcu_cpu_stall_suppress=1 \
                      systemd.service_watchdogs=0 systemd.default_timeout_start_sec=240";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Iommu {
    Present,
    Absent,
}

pub(crate) struct Guest {
    cards: Vec<Card>,
    qemu: Process,
    commands: UnixStream,
    answers: Receiver<String>,
    console: NamedTempFile,
}

impl Guest {
    /// An emulated kernel can hang as it starts its CPUs. No bierd has run by then, so a second try hides nothing.
    pub(crate) fn boot(image: &Image, iommu: Iommu, models: &[Model], options: &str) -> Result<Self> {
        Self::boot_once(image, iommu, models, options).or_else(|error| {
            println!("{error:#}\nBooting once more.");
            Self::boot_once(image, iommu, models, options)
        })
    }

    fn boot_once(image: &Image, iommu: Iommu, models: &[Model], options: &str) -> Result<Self> {
        let cards: Vec<_> = models.iter().enumerate().map(|(slot, &model)| Card { model, slot }).collect();
        let console = NamedTempFile::new()?;
        let mut qemu = Command::new("setpriv");
        qemu.args(["--pdeathsig=KILL", "qemu-system-x86_64"]).args(MACHINE.split(' '));
        if iommu == Iommu::Present {
            qemu.args(["-device", "intel-iommu,intremap=on"]);
        }
        for (tag, path) in [("usr", "/usr".as_ref()), ("modules", image.modules.as_path())] {
            let share = "local,security_model=none,readonly=on,multidevs=remap";
            qemu.arg("-virtfs").arg(format!("{share},mount_tag={tag},path={}", path.display()));
        }
        // After the shares, which would otherwise land on the cards' bus.
        qemu.args(Card::plug_in(&cards).split(' '));
        qemu.arg("-kernel").arg(&image.kernel).arg("-initrd").arg(&image.initramfs);
        qemu.arg("-append").arg(format!("{KERNEL} {FOR_SPEED} {options}"));
        // QEMU's NICs print remarks, so the shell cannot have its standard output.
        qemu.arg("-chardev").arg(format!("file,id=console,append=on,path={}", console.path().display()));
        qemu.args("-chardev socket,id=shell,fd=0 -serial chardev:console -serial chardev:shell".split(' '));
        let append = || File::options().append(true).open(&console);
        let (commands, far_end) = UnixStream::pair()?;
        let printed = commands.try_clone()?;
        qemu.stdin(OwnedFd::from(far_end)).stdout(append()?).stderr(append()?);
        // The command goes, and with it our copy of the far end.
        let qemu = Process({ qemu }.spawn()?);

        let (sender, answers) = channel();
        thread::spawn(move || {
            let mut lines = BufReader::new(printed).split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
        });
        let mut guest = Self { cards, qemu, commands, answers, console };
        guest.answer().context("the guest did not boot")?;
        Ok(guest)
    }

    pub(crate) fn card(&self, model: Model) -> Result<Card> {
        self.cards.iter().copied().find(|card| card.model == model).context("the guest has no such card")
    }

    /// Runs a script as root, and gives what it printed. It fails with its first command that does.
    pub(crate) fn run(&mut self, script: &str) -> Result<String> {
        let (succeeded, printed) = self.attempt(script)?;
        ensure!(succeeded, "`{}` failed in the guest:\n{printed}", script.trim());
        Ok(printed)
    }

    /// Runs a script that has to fail, and gives what it printed.
    pub(crate) fn refusal(&mut self, script: &str) -> Result<String> {
        let (succeeded, printed) = self.attempt(script)?;
        ensure!(!succeeded, "`{script}` should have failed in the guest:\n{printed}");
        Ok(printed)
    }

    pub(crate) fn write(&mut self, path: &str, text: &str) -> Result<()> {
        self.run(&format!("cat >{path} <<'END OF FILE'\n{text}\nEND OF FILE")).map(drop)
    }

    fn attempt(&mut self, script: &str) -> Result<(bool, String)> {
        let line = script.replace('\\', "\\\\").replace('\n', "\\n");
        writeln!(self.commands, "{line}").context("the guest is gone")?;
        self.answer()
    }

    fn answer(&mut self) -> Result<(bool, String)> {
        let mut printed = String::new();
        while let Ok(line) = self.answers.recv_timeout(PATIENCE) {
            match line.strip_prefix("@@ ") {
                Some(status) => return Ok((status.trim() == "0", printed.trim_end().to_owned())),
                None => printed += &format!("{line}\n"),
            }
        }
        // A late answer would be taken for the next command's.
        self.qemu.0.kill()?;
        let console = String::from_utf8_lossy(&fs::read(&self.console)?).into_owned();
        bail!("the guest fell silent after:\n{printed}\nIts console:\n{console}")
    }
}
