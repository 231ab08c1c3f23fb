//! Where a change is stored before it takes effect.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::Result;

use super::etcd::{self, Etcd, Grip};
use super::journal::Journal;
use crate::controller::{Controller, Edit};
use crate::domain::Domain;

pub(super) enum Store {
    File(Journal),
    /// The election gives it its grip.
    Etcd(Rc<Etcd>, Option<Grip>),
}

/// A refusal that another PCE, or a later try, may not give.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Unavailable(pub(super) String);

impl Store {
    pub(super) async fn record(&mut self, controller: &RefCell<Controller>, edits: &[Edit]) -> Result<()> {
        match self {
            Self::File(journal) => journal.record(controller.borrow().intent(), edits),
            Self::Etcd(etcd, grip) => {
                let entries = Vec::from_iter(edits.iter().flat_map(etcd::entries));
                // One edit lands whole or not at all. Of several, the first ones may land alone.
                let batches =
                    if edits.len() == 1 { vec![&entries[..]] } else { etcd::batches(&entries).collect() };
                for batch in batches {
                    write(grip, async |held| etcd.write(held, batch).await).await?;
                }
                Ok(())
            }
        }
    }

    /// PCEs that share an intent must not differ in their domain.
    pub(super) async fn record_domain(&mut self, domain: &Domain) -> Result<()> {
        match self {
            Self::File(_) => Ok(()),
            Self::Etcd(etcd, grip) => {
                write(grip, async |held| etcd.write_domain(held, domain.to_string(), &[]).await).await
            }
        }
    }

    pub(super) fn grip(&mut self) -> Option<&mut Option<Grip>> {
        if let Self::Etcd(_, grip) = self { Some(grip) } else { None }
    }
}

async fn write(grip: &mut Option<Grip>, attempt: impl AsyncFnOnce(Grip) -> Result<Grip>) -> Result<()> {
    let held =
        grip.take().ok_or_else(|| Unavailable("nothing was changed, because etcd is out of reach".into()))?;
    let doubt = |error| {
        Unavailable(format!(
            "etcd did not confirm the change ({error:#}); if it was stored, `show` will have it"
        ))
    };
    *grip = Some(attempt(held).await.map_err(doubt)?);
    Ok(())
}
