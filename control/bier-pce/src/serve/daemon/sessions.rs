//! From the sessions and the clock to the controller.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use pcep::{Annex, Message};
use pcep_net::{Event, Heard, Speaker};
use tokio::time::{MissedTickBehavior, interval};

use super::Daemon;
use crate::controller::Controller;

/// Keepalives, commands and the watchdog get their turn after so much computing or reading, or else after each tree.
const TURN: Duration = Duration::from_millis(2);

impl Daemon {
    pub(crate) async fn run(&self, speaker: &mut Speaker) -> Infallible {
        let mut seconds = interval(Duration::from_secs(1));
        seconds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        seconds.reset();
        loop {
            let mut heard = tokio::select! {
                heard = speaker.hear() => Some(heard),
                _ = seconds.tick() => {
                    self.drive(Controller::tick);
                    None
                }
                () = self.until(Controller::has_work) => None,
            };
            // What waits is read first: it may be the news of a failure, or make room for more orders.
            let start = Instant::now();
            while let Some(it) =
                heard.take().or_else(|| (start.elapsed() < TURN).then(|| speaker.try_hear())?)
            {
                self.take(it, speaker.annex());
            }
            let start = Instant::now();
            while start.elapsed() < TURN && self.view(Controller::has_work) {
                self.drive(Controller::work);
            }
            tokio::task::yield_now().await;
        }
    }

    fn take(&self, heard: Heard, annex: Annex) {
        match heard {
            _ if self.identity.as_ref().is_some_and(|check| !check.admits(&heard, self)) => {}
            Heard::Base(Event::Up(link)) => {
                self.links.borrow_mut().insert(link.peer(), link.clone());
                self.view(Controller::reverse_bits).iter().for_each(|report| link.send_topology(report));
                let (agreed, local) = (link.capabilities().clone(), link.local().ip().to_canonical());
                self.drive(|controller| controller.session_up(link.peer(), agreed, link.extensions(), local));
            }
            Heard::Base(Event::Message(peer, Message::Report(report))) => {
                self.drive(|controller| controller.receive_report(peer, &report, annex.association));
            }
            Heard::Base(Event::Message(peer, message)) => {
                self.drive(|controller| controller.receive(peer, message))
            }
            Heard::Base(Event::Down(peer, _)) => {
                self.links.borrow_mut().remove(&peer);
                self.drive(|controller| controller.session_down(peer));
            }
            Heard::Topology(peer, report) => {
                self.drive(|controller| controller.receive_topology(peer, report))
            }
            _ => {}
        }
    }
}
