//! The PCE's side: accept connections, and keep one session for each peer.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pcep::{Capabilities, Offer, Profile, Role};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};
use tracing::{debug, info, warn};

use crate::connection::Connection;
use crate::owner::Owner;
use crate::{Event, Failure, Security};

/// The most connections that one listener holds, counting those still opening.
pub(crate) const MAX_SESSIONS: usize = 4096;
const ACCEPT_QUEUE: u32 = 1024;
/// The pause after a failure to accept, which is usually for want of descriptors.
const PAUSE: Duration = Duration::from_millis(500);
/// A peer that reconnects at once may overtake the news that its last session ended.
const OVERLAP: Duration = Duration::from_millis(500);

/// Several routers may share an address, so a peer is also known by the name in its Open.
type Identity = (IpAddr, Option<String>);

#[derive(Clone)]
struct Context {
    profile: Profile,
    offer: Offer,
    security: Security,
    owner: Owner,
    alive: watch::Receiver<()>,
    in_session: watch::Sender<HashSet<Identity>>,
}

pub(crate) fn bind(address: SocketAddr, security: &Security) -> io::Result<TcpListener> {
    let socket = if address.is_ipv6() { TcpSocket::new_v6() } else { TcpSocket::new_v4() }?;
    socket.set_reuseaddr(true)?;
    security.sign(&socket, address.is_ipv6())?;
    socket.bind(address)?;
    socket.listen(ACCEPT_QUEUE)
}

pub(crate) async fn run(
    listener: TcpListener,
    limit: usize,
    (profile, offer): (Profile, Offer),
    security: Security,
    owner: Owner,
    alive: watch::Receiver<()>,
) {
    let mut context =
        Context { profile, offer, security, owner, alive, in_session: watch::Sender::default() };
    let room = Arc::new(Semaphore::new(limit));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = context.alive.changed() => return,
        };
        match (accepted, room.clone().try_acquire_owned()) {
            (Ok((_, peer)), _) if !context.security.admits(peer.ip()) => {
                warn!(%peer, "refused a PCEP connection: no TCP-MD5 key is configured for this address");
            }
            (Ok((tcp, peer)), Ok(place)) => {
                let session = serve(tcp, peer, context.clone());
                tokio::spawn(async move { (session.await, place) });
                context.profile.open.session_id = context.profile.open.session_id.wrapping_add(1);
            }
            (Ok((_, peer)), Err(_)) => warn!(%peer, "refused a PCEP connection: {limit} is the limit"),
            (Err(error), _) => {
                warn!("cannot accept a PCEP connection: {error}");
                sleep(PAUSE).await;
            }
        }
    }
}

async fn serve(tcp: TcpStream, peer: SocketAddr, context: Context) {
    let Context { profile, offer, security, owner, mut alive, in_session } = context;
    let opened = tokio::select! {
        opened = Connection::open(tcp, Role::Pce, (profile, offer), &security) => opened,
        _ = alive.changed() => return,
    };
    let mut connection = match opened {
        Ok(connection) => connection,
        Err(failure) => return log_stillborn(peer, &failure),
    };
    let claimed = OnceLock::new();
    let admit = |agreed: Capabilities| async {
        let identity = (peer.ip(), { agreed }.speaker);
        claim(&in_session, &identity).await && claimed.set(identity).is_ok()
    };
    let failure = connection.run(&owner, admit, alive.changed()).await;
    if connection.was_up() {
        info!(%peer, "PCEP session is down: {failure}");
        owner.tell(Event::Down(peer, failure)).await;
    } else {
        log_stillborn(peer, &failure);
    }
    if let Some(identity) = claimed.get() {
        in_session.send_if_modified(|peers| peers.remove(identity));
    }
    connection.finish().await;
}

/// Whether this peer had no session, and now has (RFC 5440 §4.2.1).
async fn claim(in_session: &watch::Sender<HashSet<Identity>>, identity: &Identity) -> bool {
    let mut changes = in_session.subscribe();
    _ = timeout(OVERLAP, changes.wait_for(|peers| !peers.contains(identity))).await;
    in_session.send_if_modified(|peers| peers.insert(identity.clone()))
}

fn log_stillborn(peer: SocketAddr, failure: &Failure) {
    match failure {
        // Health checks connect and leave.
        Failure::Disconnected | Failure::Io(_) => debug!(%peer, "no PCEP session: {failure}"),
        Failure::Session(_) | Failure::Tls(_) => warn!(%peer, "no PCEP session: {failure}"),
    }
}

#[cfg(test)]
mod tests {
    use pcep::Open;
    use tokio::io::AsyncReadExt;
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn connections_past_the_limit_are_closed_until_one_ends() {
        let listener = bind(([127, 0, 0, 1], 0).into(), &Security::default()).unwrap();
        let (address, alive, (events, _owner)) =
            (listener.local_addr().unwrap(), watch::Sender::new(()), mpsc::channel(1));
        let profile = Profile { open: Open::pce(30), code_points: <_>::default() };
        tokio::spawn(run(
            listener,
            2,
            (profile, Offer::default()),
            Security::default(),
            Owner::new(events),
            alive.subscribe(),
        ));
        let greeted = async || {
            let mut socket = TcpStream::connect(address).await.unwrap();
            socket.read_u8().await.ok().map(|_| socket)
        };
        let (first, second) = (greeted().await, greeted().await);
        assert!(first.is_some() && second.is_some() && greeted().await.is_none());
        drop(first);
        timeout(Duration::from_secs(60), async { while greeted().await.is_none() {} }).await.unwrap();
    }
}
