//! What is known of the links, as the control thread reads it.

use bierd_api::BfdState;
pub(crate) use bierd_reports::PortState;

/// Ports and neighbors are in the order of the configuration.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct LinkStates {
    pub(crate) ports: Vec<PortState>,
    pub(crate) neighbors: Vec<NeighborState>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct NeighborState {
    pub(crate) name: String,
    /// An index into [`LinkStates::ports`].
    pub(crate) port: usize,
    pub(crate) bfd: Option<BfdState>,
    /// Neither the carrier nor BFD objects.
    pub(crate) is_reachable: bool,
    /// As the workers are told: it is not reachable, or has only just become so.
    pub(crate) has_failed: bool,
}
