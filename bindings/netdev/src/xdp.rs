//! Finding the AF_XDP sockets that a library opened, to close those that it leaves behind.

use std::fs;
use std::os::fd::{AsRawFd, RawFd};
use std::path::PathBuf;

/// An AF_XDP socket of this process. No other can be bound to its queue while it is open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct XdpSocket {
    fd: RawFd,
    /// It has the inode, and so tells the socket from a later use of its descriptor.
    target: PathBuf,
}

impl AsRawFd for XdpSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.fd
    }
}

impl XdpSocket {
    pub fn all() -> Vec<Self> {
        let entries = fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
        entries.filter_map(|entry| Self::at(entry.file_name().to_str()?.parse().ok()?)).collect()
    }

    fn at(fd: RawFd) -> Option<Self> {
        let (mut domain, mut len) = (0, size_of::<libc::c_int>() as u32);
        // SAFETY: the kernel writes at most `len` bytes, and only reads the descriptor.
        unsafe {
            libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_DOMAIN, (&raw mut domain).cast(), &mut len)
        };
        let target = (domain == libc::AF_XDP).then(|| fs::read_link(format!("/proc/self/fd/{fd}")))?.ok()?;
        Some(Self { fd, target })
    }

    /// Does nothing if it has been closed.
    ///
    /// # Safety
    /// Whoever opened it will not use or close it again.
    pub unsafe fn close(&self) {
        if Self::at(self.fd).as_ref() == Some(self) {
            // SAFETY: the caller's promise.
            unsafe { libc::close(self.fd) };
        }
    }
}
