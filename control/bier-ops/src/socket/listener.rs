//! Claiming a socket's path for one daemon and one user.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::sys::stat::{Mode, fchmod};

const OWNER_ONLY: Mode = Mode::S_IRUSR.union(Mode::S_IWUSR);

/// Why a daemon cannot have its socket.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BindError {
    #[error("another daemon is already running on the socket {0:?}; stop it, or choose another socket")]
    InUse(PathBuf),
    #[error("{0:?} exists and is not a socket; remove it, or choose another socket")]
    NotASocket(PathBuf),
    #[error("the socket {0:?} has a path of over 107 bytes; choose a shorter one")]
    TooLong(PathBuf),
    #[error("cannot create the socket {0:?}: {1}; choose a directory that this user may write to")]
    Io(PathBuf, io::Error),
}

/// A listening socket, whose file is removed when it is dropped.
#[derive(Debug)]
pub(super) struct Listener {
    pub(super) socket: UnixListener,
    path: PathBuf,
    /// The kernel releases this lock however the process ends. The file stays: were it removed, two
    /// daemons that start together could each lock a file of their own.
    _lock: File,
}

impl Listener {
    pub(super) fn bind(path: &Path) -> Result<Self, BindError> {
        let failed = |error| BindError::Io(path.into(), error);
        let address = UnixAddr::new(path).map_err(|_| BindError::TooLong(path.into()))?;
        let lock = open_lock(path).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => BindError::InUse(path.into()),
            TryLockError::Error(error) => failed(error),
        })?;
        if let Ok(old) = fs::symlink_metadata(path) {
            if !old.file_type().is_socket() {
                return Err(BindError::NotASocket(path.into()));
            }
            if UnixStream::connect(path).is_ok() {
                return Err(BindError::InUse(path.into()));
            }
            fs::remove_file(path).map_err(failed)?;
        }
        Ok(Self { socket: listen(&address).map_err(failed)?, path: path.into(), _lock: lock })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Err(error) = fs::remove_file(&self.path) {
            tracing::debug!("cannot remove {:?}: {error}", self.path);
        }
    }
}

fn open_lock(socket: &Path) -> io::Result<File> {
    socket.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut path = socket.as_os_str().to_owned();
    path.push(".lock");
    let no_follow = OFlag::O_NOFOLLOW.bits();
    File::options().append(true).create(true).mode(OWNER_ONLY.bits()).custom_flags(no_follow).open(path)
}

fn listen(address: &UnixAddr) -> io::Result<UnixListener> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let fd = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
    // Linux creates the file with the mode of the unbound socket, so it is never open to others.
    fchmod(&fd, OWNER_ONLY)?;
    socket::bind(fd.as_raw_fd(), address)?;
    socket::listen(&fd, Backlog::MAXCONN)?;
    Ok(fd.into())
}
