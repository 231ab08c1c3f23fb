//! A link that waits for its client. Links with different ids can share a socket.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};

use crate::handshake::{Channel, Fault, HUNG_UP};
use crate::lobby::Waiting;
use crate::message::{self, SECRET_LEN};
use crate::slot::{Queue, Slot};
use crate::{Reader, Writer};

/// How long a client may take over each step of the handshake.
const PATIENCE: Duration = Duration::from_secs(30);
/// The most clients of one socket, connected or not. Each has a thread.
const MAX_CLIENTS: usize = 256;

static LISTENERS: Mutex<Vec<Weak<Listener>>> = Mutex::new(Vec::new());

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    File(PathBuf),
    /// A name in Linux's abstract namespace.
    Abstract(String),
}

/// Dropping it disconnects the client.
pub struct Server {
    listener: Arc<Listener>,
    id: u32,
    slot: Arc<Slot>,
}

struct Listener {
    address: Address,
    socket: Arc<UnixListener>,
    links: Links,
    thread: Option<JoinHandle<()>>,
}

/// By id.
type Links = Arc<Mutex<HashMap<u32, Link>>>;

struct Link {
    secret: Vec<u8>,
    slot: Arc<Slot>,
    client: Weak<Channel>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Server {
    /// With an empty `secret`, any client is served.
    pub fn listen(address: Address, id: u32, secret: &str) -> io::Result<Self> {
        let mut listeners = lock(&LISTENERS);
        listeners.retain(|listener| listener.strong_count() > 0);
        let listener = match listeners.iter().filter_map(Weak::upgrade).find(|known| known.address == address)
        {
            Some(listener) => listener,
            None => {
                Listener::start(address).map(Arc::new).inspect(|new| listeners.push(Arc::downgrade(new)))?
            }
        };
        // Clients cut a secret to leave its closing zero.
        let (secret, slot) = (secret.bytes().take(SECRET_LEN - 1).collect(), Arc::<Slot>::default());
        let mut links = lock(&listener.links);
        if links.contains_key(&id) {
            return Err(io::Error::new(
                ErrorKind::AlreadyExists,
                "another port has this memif socket and id",
            ));
        }
        links.insert(id, Link { secret, slot: slot.clone(), client: Weak::new() });
        drop(links);
        Ok(Self { listener, id, slot })
    }

    pub fn is_connected(&self) -> bool {
        self.slot.is_filled()
    }

    /// How many frames were passed over, since they lay outside the shared memory or had no end.
    pub fn damaged(&self) -> u64 {
        self.slot.damaged.load(Relaxed)
    }

    /// Call it once: two sets of queues would garble each other's frames.
    pub fn queues(&self, readers: usize, writers: usize) -> (Vec<Reader>, Vec<Writer>) {
        let queues =
            |count| (0..count).map(move |index| Queue { slot: self.slot.clone(), seen: 0, index, count });
        (queues(readers).map(Reader::new).collect(), queues(writers).map(Writer::new).collect())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(client) =
            lock(&self.listener.links).remove(&self.id).and_then(|link| link.client.upgrade())
        {
            _ = client.send(message::disconnect("the port has closed"));
            _ = client.0.shutdown(Shutdown::Both);
        }
    }
}

impl Listener {
    fn start(address: Address) -> io::Result<Self> {
        let (socket, links) = (Arc::new(UnixListener::from(bind(&address)?)), Links::default());
        let (accepting, served) = (socket.clone(), links.clone());
        let thread =
            thread::Builder::new().name("memif".into()).spawn(move || accept(&accepting, &served))?;
        Ok(Self { address, socket, links, thread: Some(thread) })
    }
}

impl Drop for Listener {
    /// The address is free again when this returns.
    fn drop(&mut self) {
        _ = socket::shutdown(self.socket.as_raw_fd(), socket::Shutdown::Both);
        _ = self.thread.take().map(JoinHandle::join);
        if let Address::File(path) = &self.address {
            _ = std::fs::remove_file(path);
        }
    }
}

fn bind(address: &Address) -> io::Result<OwnedFd> {
    let name = match address {
        Address::Abstract(name) => UnixAddr::new_abstract(name.as_bytes())?,
        Address::File(path) => {
            // A server that was killed leaves its file behind. A live one refuses a stream with another error.
            let is_socket = std::fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
            if is_socket
                && UnixStream::connect(path).is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
            {
                _ = std::fs::remove_file(path);
            }
            UnixAddr::new(path)?
        }
    };
    let socket = socket::socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
    socket::bind(socket.as_raw_fd(), &name)?;
    socket::listen(&socket, Backlog::MAXCONN)?;
    Ok(socket)
}

/// Returns once the socket is shut down.
fn accept(socket: &UnixListener, links: &Links) {
    loop {
        match socket.accept() {
            Ok((stream, _)) if Arc::strong_count(links) < MAX_CLIENTS => {
                let (client, links) = (Arc::new(Channel(stream)), links.clone());
                _ = thread::Builder::new().name("memif".into()).spawn(move || {
                    if let Err(fault) = serve(&client, &links)
                        && fault != HUNG_UP
                    {
                        tracing::warn!("a memif client is turned away: {fault}");
                        _ = client.send(message::disconnect(fault));
                    }
                });
            }
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            // Such as a lack of files, which may pass.
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}

/// Returns when the client has gone.
fn serve(client: &Arc<Channel>, links: &Links) -> Result<(), Fault> {
    let wait_at_most =
        |time| client.0.set_read_timeout(time).and(client.0.set_write_timeout(time)).map_err(|_| HUNG_UP);
    let waiting = Waiting::enter(client.process());
    wait_at_most(Some(PATIENCE))?;
    let (id, secret) = client.greet()?;
    let slot = {
        let mut links = lock(links);
        let link = links.get_mut(&id).ok_or("no port has this id")?;
        if !link.secret.is_empty()
            && !secret[..SECRET_LEN - 1].iter().take_while(|byte| **byte != 0).eq(&link.secret)
        {
            return Err("the secret is wrong");
        }
        if link.client.strong_count() > 0 {
            return Err("the port has a client already");
        }
        link.client = Arc::downgrade(client);
        link.slot.clone()
    };
    let memory = Arc::new(client.take_memory()?);
    waiting.leave_with_the_others();
    client.send(message::connected())?;
    client.0.set_read_timeout(None).map_err(|_| HUNG_UP)?;
    slot.set(Arc::downgrade(&memory));
    let ended = client.receive().and(Err("a message came after Connect"));
    slot.set(Weak::new());
    ended
}
