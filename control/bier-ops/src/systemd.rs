//! Telling systemd how a daemon is. Each call does nothing where systemd did not start it.

use std::convert::Infallible;

use sd_notify::NotifyState;

/// The daemon has started, or has finished a reload.
pub fn ready() {
    notify(&[NotifyState::Ready]);
}

/// The daemon has begun a reload, and will call [`ready`] whether or not it succeeds.
pub fn reloading() {
    match NotifyState::monotonic_usec_now() {
        Ok(now) => notify(&[NotifyState::Reloading, now]),
        Err(_) => notify(&[NotifyState::Reloading]),
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Feeds the unit's watchdog for as long as the thread that polls this is responsive.
pub async fn watchdog() -> Infallible {
    let Some(timeout) = sd_notify::watchdog_enabled() else { return std::future::pending().await };
    loop {
        notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(timeout / 3).await;
    }
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}
