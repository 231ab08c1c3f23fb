//! Numbered datagrams from an ordinary UDP socket on one host to ordinary UDP sockets on others.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use crate::{Site, Tally, wait_for};

/// How far the sender may run ahead of a followed receiver. Every ring on the way holds more, so a
/// router that waits for the CPU slows the stream down, and any loss is the router's fault.
const WINDOW: u64 = 200;

const TICK: Duration = Duration::from_millis(1);
const STRAGGLERS: Duration = Duration::from_secs(5);
const TTL: u8 = 16;
/// How many of the latest datagrams have their time of sending kept.
const TIMED: usize = 1 << 18;

#[derive(Clone)]
pub struct Traffic {
    pub group: SocketAddr,
    /// Datagrams sweep through these sizes, none under 8 bytes.
    pub sizes: RangeInclusive<usize>,
    /// How many are sent at once, about every millisecond.
    pub burst: u64,
}

impl Traffic {
    pub fn to(group: impl Into<IpAddr>) -> Self {
        Self { group: SocketAddr::new(group.into(), 5004), sizes: 1316..=1316, burst: 1 }
    }

    /// Its number, then bytes that follow from the number.
    fn datagram(&self, number: u64) -> Vec<u8> {
        let choices = (self.sizes.end() + 1 - self.sizes.start()) as u64;
        let size = self.sizes.start() + (number.wrapping_mul(7919) % choices) as usize;
        let mut datagram = number.to_be_bytes().repeat(size.div_ceil(8).max(1));
        datagram.truncate(size.max(8));
        datagram.iter_mut().enumerate().skip(8).for_each(|(at, byte)| *byte ^= (at % 251) as u8);
        datagram
    }
}

/// What a receiver missed of a part of the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Gap {
    pub datagrams: u64,
    /// For each run of them, from the sending of the datagram before it to that of the one after.
    pub time: Duration,
}

/// A sender and its receivers, worked by a thread of their own.
pub struct Stream(Arc<Mutex<State>>);

struct State {
    traffic: Traffic,
    pause: Duration,
    sender: UdpSocket,
    sent: u64,
    sent_at: VecDeque<Instant>,
    /// The sender pauses at this number.
    limit: u64,
    receivers: BTreeMap<String, Receiver>,
    failure: Option<io::Error>,
}

struct Receiver {
    socket: UdpSocket,
    tally: Tally,
    followed: bool,
}

impl Stream {
    /// Opens the sockets and joins the group. Nothing is sent yet.
    pub fn open(site: &Site, traffic: Traffic, from: &str, to: &[&str]) -> Result<Self> {
        ensure!(traffic.group.ip().is_multicast(), "{} is not a multicast group", traffic.group.ip());
        let sender = site.host(from)?.sender(TTL)?;
        let (sent_at, receivers) = Default::default();
        let state =
            State { traffic, pause: TICK, sender, sent: 0, sent_at, limit: 0, receivers, failure: None };
        let stream = Self(Arc::new(Mutex::new(state)));
        to.iter().try_for_each(|host| stream.join(site, host))?;

        let shared = Arc::downgrade(&stream.0);
        thread::spawn(move || {
            while let Some(shared) = shared.upgrade() {
                let mut state = lock(&shared);
                state.failure = state.failure.take().or(state.tick().err());
                let pause = state.pause;
                drop(state);
                thread::sleep(pause);
            }
        });
        Ok(stream)
    }

    /// Has one more host listen.
    pub fn join(&self, site: &Site, host: &str) -> Result<()> {
        let group = self.state().traffic.group;
        let socket = site.host(host)?.listener(group)?;
        let receiver = Receiver { socket, tally: Tally::default(), followed: false };
        self.state().receivers.insert(host.to_owned(), receiver);
        Ok(())
    }

    /// Closes a host's socket, and gives all that it got.
    pub fn leave(&self, host: &str) -> Result<Tally> {
        let receiver = self.state().receivers.remove(host);
        Ok(receiver.with_context(|| format!("{host} does not listen to this stream"))?.tally)
    }

    /// Sets the time between two bursts, in place of a millisecond.
    pub fn set_pace(&self, pause: Duration) {
        self.state().pause = pause;
    }

    /// Sends `count` datagrams and no more, and waits until these hosts have the last.
    pub fn send(&self, count: u64, hosts: &[&str]) -> Result<()> {
        self.set_followed(hosts, true)?;
        let end = self.sent() + count;
        self.state().limit = end;
        self.wait_until_followers_reach(end)
    }

    /// Sends without end, and waits until these hosts get something sent from now on. They are then
    /// followed: the sender keeps within a window of them.
    pub fn play_to(&self, hosts: &[&str]) -> Result<()> {
        let now = self.sent();
        self.state().limit = u64::MAX;
        for &host in hosts {
            self.wait(&format!("the stream to reach {host}"), |state| {
                Ok(state.receiver(host)?.tally.end() > now)
            })?;
            self.set_followed(&[host], true)?;
        }
        Ok(())
    }

    /// Stops keeping pace with a host, which is about to be cut off.
    pub fn unfollow(&self, host: &str) -> Result<()> {
        self.set_followed(&[host], false)
    }

    /// Waits until `count` more datagrams have been sent and have reached the followed hosts.
    pub fn advance(&self, count: u64) -> Result<()> {
        self.wait_until_followers_reach(self.sent() + count)
    }

    /// Stops sending, waits until the followed hosts have the last datagram, and gives the number sent.
    pub fn pause(&self) -> Result<u64> {
        self.state().limit = 0;
        self.advance(0)?;
        self.settle();
        Ok(self.sent())
    }

    /// Gives datagrams that were overtaken, on the way that a tree took before, some seconds to arrive.
    pub fn settle(&self) {
        let start = Instant::now();
        while start.elapsed() < STRAGGLERS && self.state().followed().any(|it| it.tally.lost() > 0) {
            thread::sleep(TICK);
        }
    }

    pub fn sent(&self) -> u64 {
        self.state().sent
    }

    pub fn tally(&self, host: &str) -> Result<Tally> {
        Ok(self.state().receiver(host)?.tally.clone())
    }

    /// What a host lacks of the datagrams with these numbers.
    pub fn gap(&self, host: &str, numbers: Range<u64>) -> Result<Gap> {
        let (mut state, mut gap) = (self.state(), Gap::default());
        let oldest = state.sent - state.sent_at.len() as u64;
        for run in state.receiver(host)?.tally.missing(numbers) {
            let [before, after] = [run.start.saturating_sub(1), run.end.min(state.sent.saturating_sub(1))]
                .map(|number| state.sent_at.get(number.checked_sub(oldest)? as usize));
            let (before, after) =
                before.zip(after).with_context(|| format!("{run:?} were not sent lately"))?;
            gap.datagrams += run.end - run.start;
            gap.time += *after - *before;
        }
        Ok(gap)
    }

    fn set_followed(&self, hosts: &[&str], followed: bool) -> Result<()> {
        hosts.iter().try_for_each(|host| self.state().receiver(host).map(|it| it.followed = followed))
    }

    fn wait_until_followers_reach(&self, end: u64) -> Result<()> {
        self.wait(&format!("datagram {end} to arrive"), |state| {
            Ok(state.slowest().unwrap_or(state.sent) >= end)
        })
    }

    fn wait(&self, what: &str, reached: impl Fn(&mut State) -> Result<bool>) -> Result<()> {
        let waited = wait_for(what, || {
            let mut state = self.state();
            if let Some(failure) = &state.failure {
                bail!("a socket of the stream failed: {failure}");
            }
            reached(&mut state)
        });
        waited.with_context(|| {
            let state = self.state();
            let tallies = state.receivers.iter().map(|(host, it)| format!("\n  {host}: {}", it.tally));
            format!("{} datagrams were sent{}", state.sent, tallies.collect::<String>())
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl Drop for Stream {
    /// Frees the receivers' port now, and not when the thread next wakes.
    fn drop(&mut self) {
        self.state().receivers.clear();
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl State {
    fn tick(&mut self) -> io::Result<()> {
        let mut buffer = [0; 1 << 16];
        for Receiver { socket, tally, .. } in self.receivers.values_mut() {
            while let Some(size) = unless_empty(socket.recv(&mut buffer))? {
                let number = buffer.first_chunk().copied().map_or(0, u64::from_be_bytes);
                if number < self.sent && buffer[..size] == self.traffic.datagram(number) {
                    tally.count(number);
                } else {
                    tally.damaged += 1;
                }
            }
        }
        let window_end = self.slowest().map_or(u64::MAX, |end| end + WINDOW);
        for number in self.sent..(self.sent + self.traffic.burst).min(self.limit).min(window_end) {
            self.sender.send_to(&self.traffic.datagram(number), self.traffic.group)?;
            self.sent += 1;
            if self.sent_at.len() == TIMED {
                self.sent_at.pop_front();
            }
            self.sent_at.push_back(Instant::now());
        }
        Ok(())
    }

    fn followed(&self) -> impl Iterator<Item = &Receiver> {
        self.receivers.values().filter(|receiver| receiver.followed)
    }

    fn slowest(&self) -> Option<u64> {
        self.followed().map(|receiver| receiver.tally.end()).min()
    }

    fn receiver(&mut self, host: &str) -> Result<&mut Receiver> {
        self.receivers.get_mut(host).with_context(|| format!("{host} does not listen to this stream"))
    }
}

/// What a non-blocking read gave, or `None` if there was nothing to read.
pub(crate) fn unless_empty<T>(read: io::Result<T>) -> io::Result<Option<T>> {
    match read {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
