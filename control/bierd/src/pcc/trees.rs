//! The PCC's way to the router's trees.

use bierd_api::Origin;
use bierd_reports::Withholding;
use pcep::Tree;
use pcep::pcc::{Cause, Forwarding, Installation, Pairing, Refusal};

use crate::router::Router;
use crate::trees::{self, TreeError, TreeSpec};

pub(super) struct Editor<'a> {
    router: &'a mut Router,
    has_changed: bool,
}

impl<'a> Editor<'a> {
    pub(super) fn new(router: &'a mut Router) -> Self {
        Self { router, has_changed: false }
    }

    pub(super) fn peek(&self) -> &Router {
        self.router
    }

    pub(super) fn withhold(&mut self, changes: Vec<Withholding>) {
        self.has_changed |= !changes.is_empty();
        changes.into_iter().for_each(|(lan, flow, is_withheld)| self.router.withhold(lan, flow, is_withheld));
    }

    /// Swaps the workers' tables, if any tree has changed.
    pub(super) fn publish(self) {
        if self.has_changed {
            self.router.publish();
        }
    }

    fn put(&mut self, installation: Installation, pair: Option<trees::Pairing>) -> Result<(), Refusal> {
        let Installation { name, initiated, tree: Tree { sub_domain, bsl, bits }, flows, ttl } = installation;
        let origin = if initiated { Origin::Pce } else { Origin::Config };
        self.router
            .install_tree(TreeSpec { name, origin, sub_domain, bsl, bits, flows: flows.into(), ttl, pair })
            .map_err(refusal)?;
        self.has_changed = true;
        Ok(())
    }
}

impl Forwarding for Editor<'_> {
    fn install(&mut self, installation: Installation) -> Result<(), Refusal> {
        self.put(installation, None)
    }

    fn install_paired(&mut self, installation: Installation, pairing: Pairing) -> Result<(), Refusal> {
        self.put(
            installation,
            Some(trees::Pairing { group: pairing.group, is_protecting: pairing.is_protecting }),
        )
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
        TreeError::Unfit(_)
        | TreeError::Table(_)
        | TreeError::Plain(_)
        | TreeError::PlaceTaken { .. }
        | TreeError::NameTaken => Cause::Unfit,
        TreeError::FlowTaken { .. } => Cause::FlowTaken,
        TreeError::Limit { .. } | TreeError::NoStream { .. } => Cause::Limit,
    };
    Refusal { cause, reason: error.to_string() }
}
