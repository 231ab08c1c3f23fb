//! Logging each port's link as it goes down and up.

use std::convert::Infallible;
use std::time::Duration;

use crate::daemon::Daemon;

const PERIOD: Duration = Duration::from_millis(250);

pub(crate) async fn watch(daemon: &Daemon) -> Infallible {
    let mut were_up = vec![true; daemon.router.borrow().config().ports.len()];
    loop {
        tokio::time::sleep(PERIOD).await;
        let router = daemon.router.borrow();
        for (index, (port, was_up)) in router.config().ports.iter().zip(&mut were_up).enumerate() {
            let is_up = router.link(index).up;
            daemon.hosts.borrow_mut().set_link(index, is_up);
            match (is_up, &was_up) {
                (true, false) => tracing::info!("port {}: the link is up", port.name),
                (false, true) => tracing::warn!("port {}: the link is down", port.name),
                _ => continue,
            }
            *was_up = !*was_up;
        }
    }
}
