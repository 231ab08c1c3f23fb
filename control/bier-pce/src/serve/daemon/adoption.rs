//! The changes that the controller asks for itself, when a new store adopts.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;

use super::Daemon;
use crate::controller::Controller;

const RETRY: Duration = Duration::from_secs(1);

impl Daemon {
    /// Stores what the routers had before the store began, for as long as the PCE runs.
    pub(crate) async fn adopt(&self) -> Infallible {
        let mut trouble = None;
        loop {
            self.until(Controller::has_adoption).await;
            let Err(error) = self.adopt_some().await else {
                trouble = None;
                tokio::task::yield_now().await;
                continue;
            };
            let error = format!("{error:#}");
            if trouble.as_ref() != Some(&error) {
                tracing::warn!("the routers' trees run on, but are not adopted yet: {error}");
            }
            trouble = Some(error);
            sleep(RETRY).await;
        }
    }

    async fn adopt_some(&self) -> Result<()> {
        let mut store = self.store.lock().await;
        let edits = self.as_leader(Controller::prepare_adoption)?;
        self.record(&mut store, &edits).await?;
        self.drive(|controller| controller.adopt(edits));
        Ok(())
    }
}
