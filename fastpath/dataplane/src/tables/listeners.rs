//! Who has joined what on the snooping ports.

use std::net::IpAddr;
use std::sync::Arc;

use bier::{Flow, SourceFilter};

use super::{FlowMap, Key};

/// For each group, the ports that want it and from which sources.
#[derive(Clone, Default)]
pub struct Listeners(FlowMap<Arc<[(usize, SourceFilter)]>>);

impl Listeners {
    /// Says what `port` wants of `group`; `None` for nothing. A group that is never carried is ignored.
    pub fn set(&mut self, port: usize, group: IpAddr, filter: Option<SourceFilter>) {
        let Ok(flow) = Flow::new(None, group) else { return };
        let others =
            self.0.get(flow).into_iter().flat_map(|ports| ports.iter()).filter(|(other, _)| *other != port);
        let ports: Arc<[_]> = others.cloned().chain(filter.map(|filter| (port, filter))).collect();
        if ports.is_empty() { self.0.remove(flow) } else { self.0.insert(flow, ports) }
    }

    pub(crate) fn wants(&self, port: usize, source: IpAddr, group: IpAddr) -> bool {
        let ports = self.0.find(&Key::new(source, group).any_source());
        ports.is_some_and(|ports| ports.iter().any(|(at, filter)| *at == port && filter.admits(source)))
    }
}
