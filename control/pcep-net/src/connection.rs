//! Moves bytes between a socket and its session, and the session's events to the owner.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::{Buf, Bytes};
use pcep::{Capabilities, CloseReason, Ending, ErrorCode, MAX_BACKLOG, Offer, Profile, Role, Session};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tracing::{info, warn};

use crate::error::read_failure;
use crate::link::Shared;
use crate::owner::Owner;
use crate::stream::{LINGER, Stream, hang_up};
use crate::trust::Credential;
use crate::{Event, Failure, Heard, Link, Security};

const READ_SIZE: usize = 16 << 10;

pub(crate) struct Connection {
    role: Role,
    peer: SocketAddr,
    local: SocketAddr,
    credential: Credential,
    shared: Arc<Shared>,
    reader: ReadHalf<Box<dyn Stream>>,
    writer: Writer,
    exposed: bool,
    was_up: bool,
}

struct Writer {
    stream: WriteHalf<Box<dyn Stream>>,
    chunk: Bytes,
    /// TLS may hold back what was written until it is flushed.
    busy: bool,
}

impl Connection {
    /// Secures a fresh TCP connection as configured, and starts its session.
    pub(crate) async fn open(
        tcp: TcpStream,
        role: Role,
        (profile, offer): (Profile, Offer),
        security: &Security,
    ) -> Result<Self, Failure> {
        tcp.set_nodelay(true)?;
        let (peer, local) = (tcp.peer_addr()?, tcp.local_addr()?);
        let (credential, stream): (_, Box<dyn Stream>) = match &security.tls {
            Some(tls) => {
                tls.start(tcp, role).await.map(|tls| (Credential::of(tls.get_ref().1), Box::new(tls) as _))?
            }
            None => (Credential::default(), Box::new(tcp)),
        };
        let (reader, stream) = tokio::io::split(stream);
        Ok(Self {
            role,
            peer,
            local,
            credential,
            shared: Shared::new(Session::offering(role, peer, profile, offer, now())),
            reader,
            writer: Writer { stream, chunk: Bytes::new(), busy: false },
            exposed: security.tls.is_none() && !peer.ip().to_canonical().is_loopback(),
            was_up: false,
        })
    }

    pub(crate) fn was_up(&self) -> bool {
        self.was_up
    }

    /// Runs the session to its end, or until `stop`. `admit` says whether the peer has no other.
    pub(crate) async fn run<A: Future<Output = bool>>(
        &mut self,
        owner: &Owner,
        mut admit: impl FnMut(Capabilities) -> A,
        stop: impl Future,
    ) -> Failure {
        if owner.accepts_ranges {
            self.shared.session().accept_ranges();
        }
        let mut stop = std::pin::pin!(stop);
        let mut buffer = vec![0; READ_SIZE];
        let mut pending = None;
        // Timers run only after input has had its turn, so a stall of ours is not held against the peer.
        let mut may_tick = false;
        loop {
            let congested = self.is_congested();
            if pending.is_none() && !congested {
                let heard = self.shared.session().hear(now());
                pending = match heard {
                    Some(pcep::Heard::Base(event)) => Some(Heard::Base(match event {
                        pcep::Event::Offered(agreed) => {
                            if let Err(code) = (owner.screen)(&self.link(agreed.clone())) {
                                self.shared.session().refuse(code);
                            } else if !admit(agreed).await {
                                self.shared.session().refuse(ErrorCode::SECOND_SESSION);
                            }
                            continue;
                        }
                        pcep::Event::Up(agreed) => self.come_up(agreed),
                        pcep::Event::Message(message) => Event::Message(self.peer, message),
                        pcep::Event::Closed(ending) => return ending.into(),
                    })),
                    Some(pcep::Heard::Topology(report)) => Some(Heard::Topology(self.peer, report)),
                    Some(_) => continue,
                    None => self.drained().map(Heard::Base),
                };
            }
            if std::mem::take(&mut may_tick) {
                self.shared.session().tick(now());
                continue;
            }
            self.writer.refill(&self.shared);
            let deadline = self.shared.session().deadline().map(Instant::from_std);
            tokio::select! {
                biased;
                _ = &mut stop => {
                    self.shared.session().close(CloseReason::UNEXPLAINED);
                    return Ending::WeClosed(CloseReason::UNEXPLAINED).into();
                }
                written = self.writer.write(), if self.writer.busy => {
                    if let Err(error) = written {
                        return error.into();
                    }
                }
                Ok(permit) = owner.events.reserve(), if pending.is_some() => {
                    if let Some(event) = pending.take() {
                        self.was_up |= matches!(event, Heard::Base(Event::Up(_)));
                        // Nothing is polled while an event is pending, so the annex is still that event's.
                        permit.send((event, self.shared.session().annex()));
                    }
                }
                read = self.reader.read(&mut buffer), if pending.is_none() && !congested => match read {
                    Ok(0) => return Failure::Disconnected,
                    Ok(length) => {
                        self.shared.session().receive(&buffer[..length]);
                        may_tick = true;
                    }
                    Err(error) => return read_failure(error),
                },
                () = self.shared.changed.notified() => {}
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => may_tick = true,
            }
        }
    }

    /// Delivers what is still queued, such as the error that ended the session.
    pub(crate) async fn finish(mut self) {
        let farewell = async {
            self.writer.refill(&self.shared);
            while self.writer.busy {
                self.writer.write().await?;
                self.writer.refill(&self.shared);
            }
            hang_up(&mut tokio::io::join(&mut self.reader, &mut self.writer.stream)).await
        };
        _ = timeout(LINGER, farewell).await;
        // The owner may keep its link, which must then hold no memory and take no more.
        let mut session = self.shared.session();
        session.close(CloseReason::UNEXPLAINED);
        while session.transmit(now()).is_some() {}
    }

    /// A PCC takes no more orders while their answers pile up. A PCE always reads: were both to wait for
    /// the other, neither would move.
    fn is_congested(&self) -> bool {
        let session = self.shared.session();
        self.role == Role::Pcc && session.backlog() > MAX_BACKLOG / 2 && !session.is_closed()
    }

    fn come_up(&self, agreed: Capabilities) -> Event {
        info!(peer = %self.peer, "PCEP session is up");
        if self.exposed {
            warn!(peer = %self.peer, "the PCEP session is in clear text; configure tls to protect it");
        }
        Event::Up(self.link(agreed))
    }

    fn link(&self, agreed: Capabilities) -> Link {
        let (shared, extensions) = (self.shared.clone(), self.shared.session().extensions());
        Link {
            peer: self.peer,
            local: self.local,
            capabilities: Arc::new(agreed),
            extensions,
            credential: self.credential.clone(),
            shared,
        }
    }

    fn drained(&self) -> Option<Event> {
        let idle = !self.writer.busy && self.shared.session().backlog() == 0;
        (idle && self.shared.wants_drained.swap(false, Ordering::Relaxed))
            .then_some(Event::Drained(self.peer))
    }
}

impl Writer {
    fn refill(&mut self, shared: &Shared) {
        if self.chunk.is_empty()
            && let Some(chunk) = shared.session().transmit(now())
        {
            (self.chunk, self.busy) = (chunk, true);
        }
    }

    /// Cancel-safe: the chunk always holds just what is left to write.
    async fn write(&mut self) -> io::Result<()> {
        while self.chunk.has_remaining() {
            if self.stream.write_buf(&mut self.chunk).await? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
        self.stream.flush().await?;
        self.busy = false;
        Ok(())
    }
}

fn now() -> std::time::Instant {
    Instant::now().into_std()
}
