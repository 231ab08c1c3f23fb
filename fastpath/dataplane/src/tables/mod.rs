//! All that workers forward by. It never changes once published; a clone shares nearly everything.

mod error;
mod flow_map;
mod forwarding;
mod front;
mod hop;
mod hops;
mod ids;
mod key;
mod listeners;
mod mask_window;
mod prefixes;
mod protection;
mod ranges;
mod routes;
mod spec;
mod tree;
mod wrapping;

use std::sync::Arc;

pub use error::TableError;
pub use flow_map::FlowMap;
pub use forwarding::Forwarding;
pub(crate) use front::{Front, Rewrite};
pub(crate) use hop::Hop;
pub(crate) use ids::Binding;
pub(crate) use key::Key;
pub(crate) use listeners::Audience;
pub use listeners::Listeners;
pub(crate) use mask_window::{MaskWindow, PlainHeader};
pub(crate) use protection::Guard;
pub use protection::{BypassSpec, Protection, TableOptions};
pub use routes::RoutesSpec;
pub use spec::{
    Action, AdjacencySpec, ForwardingSpec, HopSpec, LanRules, NextHop, PortOptions, PortRules, Role,
    TableSpec,
};
pub use tree::{Tree, TreeRules};
pub(crate) use wrapping::{IpFields, IpFront};

pub use crate::wire::tunnel::Tunnel;
use crate::{Captured, Probe, Trace};

#[derive(Clone)]
pub struct Tables {
    pub forwarding: Arc<Forwarding>,
    /// The tree that each flow takes at this ingress.
    pub flows: FlowMap<Tree>,
    pub listeners: Listeners,
    pub traces: Vec<Arc<Probe<Trace>>>,
    pub captures: Vec<Arc<Probe<Captured>>>,
}

impl Tables {
    /// Tables with no flow, listener or probe.
    pub fn new(forwarding: Forwarding) -> Self {
        Self {
            forwarding: forwarding.into(),
            flows: FlowMap::default(),
            listeners: Listeners::default(),
            traces: Vec::new(),
            captures: Vec::new(),
        }
    }
}
