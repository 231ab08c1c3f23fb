//! Speakers of both roles, and a peer that is only a socket.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use pcep::{CodePoints, Decoder, Message, Open, Profile};
use pcep_net::{Event, Link, Security, Speaker, Target};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn pce(security: Security) -> (Speaker, SocketAddr) {
    pce_at("127.0.0.1:0", security)
}

pub(crate) fn pce_at(address: &str, security: Security) -> (Speaker, SocketAddr) {
    let (mut speaker, profile) =
        (Speaker::new(), Profile { open: Open::pce(30), code_points: <_>::default() });
    let address = speaker.listen(address.parse().unwrap(), profile, security).unwrap();
    (speaker, address)
}

pub(crate) fn target(address: SocketAddr, security: Security) -> Target {
    Target {
        address,
        source: None,
        profile: Profile { open: Open::pcc(30), code_points: <_>::default() },
        security,
    }
}

pub(crate) fn pcc(target: Target) -> Speaker {
    let mut speaker = Speaker::new();
    speaker.dial([target]);
    speaker
}

pub(crate) async fn next(speaker: &mut Speaker) -> Event {
    timeout(PATIENCE, speaker.next()).await.expect("an event")
}

pub(crate) async fn up(speaker: &mut Speaker) -> Link {
    match next(speaker).await {
        Event::Up(link) => link,
        other => panic!("{other:?} instead of a session"),
    }
}

pub(crate) async fn down(speaker: &mut Speaker) -> String {
    match next(speaker).await {
        Event::Down(_, failure) => failure.to_string(),
        other => panic!("{other:?} instead of a failure"),
    }
}

pub(crate) async fn message(speaker: &mut Speaker) -> Message {
    match next(speaker).await {
        Event::Message(_, message) => message,
        other => panic!("{other:?} instead of a message"),
    }
}

pub(crate) struct Bare {
    pub(crate) socket: TcpStream,
    decoder: Decoder,
}

impl Bare {
    pub(crate) fn new(socket: TcpStream) -> Self {
        socket.set_nodelay(true).unwrap();
        Self { socket, decoder: Decoder::new(CodePoints::default()) }
    }

    /// Connects as a PCC of this name, without waiting for the PCE.
    pub(crate) async fn greeting(pce: SocketAddr, name: &str) -> Self {
        let mut bare = Self::new(TcpStream::connect(pce).await.unwrap());
        bare.send(&[Message::Open(Open { speaker: Some(name.into()), ..Open::pcc(30) }), Message::Keepalive])
            .await;
        bare
    }

    pub(crate) async fn send(&mut self, messages: &[Message]) {
        let mut bytes = BytesMut::new();
        messages
            .iter()
            .for_each(|message| pcep::encode(message, &CodePoints::default(), &mut bytes).unwrap());
        self.socket.write_all(&bytes).await.unwrap();
    }

    /// The next message but for Opens and Keepalives; `None` at an orderly end of the stream.
    pub(crate) async fn receive(&mut self) -> Option<Message> {
        let mut buffer = [0; 1000];
        loop {
            match self.decoder.next(Instant::now()).map(Result::unwrap) {
                Some(Message::Open(_) | Message::Keepalive) => {}
                Some(message) => return Some(message),
                None => match timeout(PATIENCE, self.socket.read(&mut buffer)).await.unwrap().unwrap() {
                    0 => return None,
                    length => self.decoder.push(&buffer[..length]),
                },
            }
        }
    }
}
