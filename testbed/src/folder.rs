//! Each lab's folder under /run, which is locked for as long as anything of the lab lives.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::Uid;

const LABS: &str = "/run/bier-lab";

/// Short enough to leave room for a router's name in the path of its socket.
const MAX_NAME: usize = 32;

pub(crate) fn of_lab(name: &str) -> Result<PathBuf> {
    let plain = name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter));
    ensure!(
        plain && (1..=MAX_NAME).contains(&name.len()),
        "{name:?} cannot name a lab: use 1 to {MAX_NAME} letters, digits, '-' and '_'"
    );
    ensure!(Uid::effective().is_root(), "a lab is made of network namespaces, which need root: use sudo");
    Ok(Path::new(LABS).join(name))
}

/// Makes the folder, empty, and gives its lock.
pub(crate) fn claim(folder: &Path) -> Result<File> {
    fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let lock = File::open(folder)?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("a lab is already up in {}: take it down, or give this one a --name", folder.display())
        }
        other => other?,
    }
    for stale in fs::read_dir(folder)? {
        let stale = stale?.path();
        if stale.is_dir() { fs::remove_dir_all(stale)? } else { fs::remove_file(stale)? }
    }
    Ok(lock)
}

/// Waits for the one lock that all labs share.
pub(crate) fn lock_all() -> Result<File> {
    let lock = File::open(LABS)?;
    lock.lock()?;
    Ok(lock)
}

pub(crate) fn is_claimed(folder: &Path) -> bool {
    File::open(folder).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}
