//! The talk with one client, from its call until it has shared its memory.

use std::io::{IoSliceMut, Write};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, getsockopt, recvmsg, sockopt};

use crate::message::{self, LAST_INDEX, Message, Request, SECRET_LEN, VERSION};
use crate::ring::{Memory, Region, Ring};

/// Why a client is turned away, in words for it and for the log.
pub(crate) type Fault = &'static str;

pub(crate) const HUNG_UP: Fault = "the client hung up";

/// A socket of the sequenced-packet kind, on which each write is one message.
pub(crate) struct Channel(pub(crate) UnixStream);

impl Channel {
    /// The client's; zero for all that are outside our PID namespace.
    pub(crate) fn process(&self) -> i32 {
        getsockopt(&self.0, sockopt::PeerCredentials).map_or(0, |peer| peer.pid())
    }

    pub(crate) fn send(&self, message: Message) -> Result<(), Fault> {
        (&self.0).write_all(&message).map_err(|_| HUNG_UP)
    }

    pub(crate) fn receive(&self) -> Result<(Request, Option<OwnedFd>), Fault> {
        // With room for all that a message can carry, so that none is left open unseen.
        let (mut message, mut control) = ([0; message::LEN], nix::cmsg_space!([RawFd; 253]));
        let (len, files) = loop {
            let mut buffers = [IoSliceMut::new(&mut message)];
            let received = match recvmsg::<()>(
                self.0.as_raw_fd(),
                &mut buffers,
                Some(&mut control),
                MsgFlags::MSG_CMSG_CLOEXEC,
            ) {
                Err(Errno::EINTR) => continue,
                other => other.map_err(|_| HUNG_UP)?,
            };
            let files = received.cmsgs().into_iter().flatten().flat_map(|control| match control {
                ControlMessageOwned::ScmRights(files) => files,
                _ => Vec::new(),
            });
            // SAFETY: the kernel has just opened each for us.
            break (received.bytes, Vec::from_iter(files.map(|file| unsafe { OwnedFd::from_raw_fd(file) })));
        };
        match Request::parse(&message) {
            _ if len == 0 => Err(HUNG_UP),
            _ if len != message::LEN => Err("a message is not 128 bytes long"),
            Request::Disconnect => Err(HUNG_UP),
            request => Ok((request, files.into_iter().next())),
        }
    }

    /// Returns the id of the link that the client asks for, and its secret.
    pub(crate) fn greet(&self) -> Result<(u32, [u8; SECRET_LEN]), Fault> {
        self.send(message::hello())?;
        match self.receive()?.0 {
            Request::Init { version: VERSION, id, is_ethernet: true, secret } => Ok((id, secret)),
            Request::Init { version: VERSION, .. } => Err("only the Ethernet mode is served"),
            Request::Init { .. } => Err("only version 2.0 is spoken"),
            _ => Err("the first message is not Init"),
        }
    }

    /// Follows [`Self::greet`]. The client then waits to be told that it is connected.
    pub(crate) fn take_memory(&self) -> Result<Memory, Fault> {
        let mut memory = Memory::default();
        loop {
            self.send(message::ack())?;
            match self.receive()? {
                (Request::AddRegion { index, size }, Some(file)) if is_next(index, &memory.regions) => {
                    memory.regions.push(
                        Region::map(&file, size)
                            .ok_or("a region is longer than its file, or cannot be mapped")?,
                    );
                }
                (Request::AddRing(place), Some(interrupt)) => {
                    let rings =
                        if place.is_from_client { &mut memory.from_client } else { &mut memory.to_client };
                    let region =
                        memory.regions.get(usize::from(place.region)).filter(|_| is_next(place.index, rings));
                    let ring = region.and_then(|region| Ring::new(region, &place, interrupt));
                    rings.push(ring.ok_or("a ring is out of order, or does not fit its region")?);
                }
                (Request::Connect, _)
                    if memory.from_client.iter().chain(&memory.to_client).all(Ring::has_cookie) =>
                {
                    return Ok(memory);
                }
                (Request::Connect, _) => return Err("a ring has not been set up"),
                _ => return Err("a message is out of order, or lacks its file"),
            }
        }
    }
}

fn is_next<T>(index: u16, so_far: &[T]) -> bool {
    usize::from(index) == so_far.len() && index <= LAST_INDEX
}
