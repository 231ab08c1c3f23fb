//! The machine's hugepages, for which routers that start together compete.

use std::fs::{self, File, TryLockError};
use std::thread::sleep;
use std::time::Duration;

const FOLDER: &str = "/sys/kernel/mm/hugepages";
const PAUSE: Duration = Duration::from_millis(20);
/// Any user can take the lock, so it is waited for only this many.
const MOST_PAUSES: usize = 500;

/// Of all sizes together.
pub(crate) fn free_mib() -> usize {
    let free_kib = |size: fs::DirEntry| {
        let kib: usize =
            size.file_name().to_str()?.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
        let pages: usize =
            fs::read_to_string(size.path().join("free_hugepages")).ok()?.trim().parse().ok()?;
        Some(kib * pages)
    };
    fs::read_dir(FOLDER).into_iter().flatten().flatten().filter_map(free_kib).sum::<usize>() / 1024
}

/// While the file is open no other router counts the free pages, and so none counts those that this one is about
/// to take. `None` if there is nothing to compete for, or the turn did not come.
pub(crate) fn take_turn() -> Option<File> {
    let folder = File::open(FOLDER).ok().filter(|_| free_mib() > 0)?;
    lock(&folder, MOST_PAUSES).then_some(folder)
}

fn lock(file: &File, most_pauses: usize) -> bool {
    for _ in 0..most_pauses {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => sleep(PAUSE),
            outcome => return outcome.is_ok(),
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_has_the_turn_at_a_time_and_the_next_does_not_wait_for_ever() {
        let [first, second] = [(); 2].map(|()| File::open("/proc/thread-self").unwrap());
        assert_eq!([lock(&first, 2), lock(&second, 2)], [true, false]);
        drop(first);
        assert!(lock(&second, 2));
    }
}
