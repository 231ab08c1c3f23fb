//! The PCC's way to the router's trees.

use bierd_api::Origin;
use pcep::Tree;
use pcep::pcc::{Cause, Forwarding, Installation, Refusal};

use crate::router::Router;
use crate::trees::{TreeError, TreeSpec};

pub(super) struct Editor<'a> {
    router: &'a mut Router,
    has_changed: bool,
}

impl<'a> Editor<'a> {
    pub(super) fn new(router: &'a mut Router) -> Self {
        Self { router, has_changed: false }
    }

    /// Swaps the workers' tables, if any tree has changed.
    pub(super) fn publish(self) {
        if self.has_changed {
            self.router.publish();
        }
    }
}

impl Forwarding for Editor<'_> {
    fn install(&mut self, installation: Installation) -> Result<(), Refusal> {
        let Installation { name, initiated, tree: Tree { sub_domain, bsl, bits }, flows, ttl } = installation;
        let origin = if initiated { Origin::Pce } else { Origin::Config };
        self.router
            .install_tree(TreeSpec { name, origin, sub_domain, bsl, bits, flows, ttl })
            .map_err(refusal)?;
        self.has_changed = true;
        Ok(())
    }

    fn remove(&mut self, name: &str) {
        self.router.remove_tree(name);
        self.has_changed = true;
    }

    fn holds(&self, name: &str) -> bool {
        self.router.trees().get(name).is_some()
    }
}

fn refusal(error: TreeError) -> Refusal {
    let cause = match error {
        TreeError::Unfit(_) | TreeError::Table(_) => Cause::Unfit,
        TreeError::FlowTaken { .. } => Cause::FlowTaken,
        TreeError::Limit { .. } => Cause::Limit,
    };
    Refusal { cause, reason: error.to_string() }
}
