//! The rows of `show`, as Prometheus metrics.

use std::collections::BTreeMap;

use bierd_api::{BfdState, Link, PceState};
use dataplane::Traffic;
use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::load::Loads;
use super::view::View;
use super::{protection, show};
use crate::hosts;

/// A router may hold a million trees, which no Prometheus should be handed.
const MAX_TREES: usize = 10_000;

pub(super) fn render(view: View) -> String {
    let mut page = Page::default();
    page.ports(view);
    page.tables(view);
    page.hosts(view);
    page.detection(view);
    page.protection(view);
    page.echoes(view);
    page.workers(view);
    page.pces(view);
    // The encoder refuses only a family without a name or a sample, and there is none.
    TextEncoder::new().encode_to_string(&page.0).unwrap_or_default()
}

#[derive(Default)]
struct Page(Vec<MetricFamily>);

impl Page {
    fn ports(&mut self, view: View) {
        self.of(show::ports(view), |port| vec![("port", port.name.clone())])
            .add("port_up", "Whether the link is up.", |port| (port.link == Link::Up).into())
            .add("port_rx_packets_total", "Frames read.", |port| port.rx_packets as f64)
            .add("port_rx_bytes_total", "Bytes read.", |port| port.rx_bytes as f64)
            .add("port_rx_missed_total", "Frames that the device had no room for.", |port| {
                port.rx_missed as f64
            })
            .add("port_rx_errors_total", "Frames that the device received damaged.", |port| {
                port.rx_errors as f64
            })
            .add("port_tx_packets_total", "Frames sent.", |port| port.tx_packets as f64)
            .add("port_tx_bytes_total", "Bytes sent.", |port| port.tx_bytes as f64)
            .add("port_tx_dropped_total", "Copies for the port that were dropped.", |port| {
                port.tx_dropped as f64
            })
            .add("port_tx_errors_total", "Frames that the device failed to send.", |port| {
                port.tx_errors as f64
            });
        self.of(show::drops(view), |(reason, _)| vec![("reason", reason.clone())]).add(
            "drops_total",
            "Frames and copies that were discarded.",
            |(_, count)| *count as f64,
        );
    }

    fn tables(&mut self, view: View) {
        let adjacency = |row: &bierd_api::Adjacency| {
            vec![
                ("sub_domain", row.sub_domain.to_string()),
                ("bsl", row.bsl.to_string()),
                ("bit", row.bit.to_string()),
                ("neighbor", row.neighbor.clone().unwrap_or_default()),
                ("port", row.port.clone()),
            ]
        };
        self.of(show::bift(view).into_iter().map(|it| it.row), adjacency)
            .add("adjacency_packets_total", "Copies made by an adjacency.", |row| row.packets as f64)
            .add("adjacency_bytes_total", "Bytes of those copies.", |row| row.bytes as f64);
        self.of([view.router.trees().len()], |_| Vec::new()).add(
            "trees",
            "Trees that are installed.",
            |count| *count as f64,
        );
        let installed = view.router.trees().iter().map(|tree| (tree.spec.name.clone(), tree.tally.read()));
        let waiting = view.pcc.pathless(MAX_TREES).into_iter().map(|name| (name, Traffic::default()));
        self.of(installed.chain(waiting).take(MAX_TREES), |(name, _)| vec![("tree", name.to_string())])
            .add("tree_packets_total", "Packets that entered a tree.", |(_, sent)| sent.packets as f64)
            .add("tree_bytes_total", "Bytes of those packets.", |(_, sent)| sent.bytes as f64);
    }

    fn hosts(&mut self, view: View) {
        self.of(hosts::show::neighbors(view.router, view.hosts), |row| vec![("neighbor", row.name.clone())])
            .add("neighbor_resolved", "Whether a neighbor's MAC is known.", |row| row.mac.is_some().into());
        let labels = |lan: &bierd_api::OnLan<bierd_api::Querier>| {
            let mut labels = vec![("port", lan.row.port.clone()), ("protocol", lan.row.protocol.clone())];
            labels.extend(lan.vlan.map(|vlan| ("vlan", vlan.to_string())));
            labels
        };
        self.of(hosts::show::queriers(view.router, view.hosts), labels)
            .add("groups", "Groups that hosts have joined.", |lan| lan.row.groups as f64)
            .add("querier", "Whether this router is the querier.", |lan| {
                lan.row.other_querier.is_none().into()
            });
        self.of(view.router.members().counts(), |(kind, ..)| vec![("kind", kind.to_string())])
            .add("members", "Listeners and senders that the PCEs are told of.", |(_, count, _)| *count as f64)
            .add("members_refused_total", "Those that were past a limit.", |(.., count)| *count as f64);
    }

    fn detection(&mut self, view: View) {
        let ports = || view.links.states().ports.into_iter();
        self.of(ports().zip(view.links.carrier_losses()), |(port, _)| vec![("port", port.name.clone())]).add(
            "port_carrier_losses_total",
            "Times that the link went down.",
            |(_, count)| *count as f64,
        );
        let options = view.router.config().port_options.iter();
        self.of(ports().zip(options).filter(|(_, it)| it.lldp), |(port, _)| {
            vec![("port", port.name.clone())]
        })
        .add("lldp_neighbors", "Stations that a port hears.", |(port, _)| port.heard.len() as f64);
        let neighbors = protection::neighbors(view);
        self.of(&neighbors, |it| vec![("neighbor", it.row.name.clone())])
            .add("neighbor_failed", "Whether a neighbor has failed.", |it| it.more.failed.into())
            .add("neighbor_bypassed", "Whether its bypasses are in use.", |it| it.more.bypassed.into())
            .add("neighbor_failures_total", "Times that it failed.", |it| it.more.failures as f64);
        self.of(neighbors.iter().filter(|it| it.more.bfd.is_some()), |it| {
            vec![("neighbor", it.row.name.clone())]
        })
        .add("bfd_up", "Whether a session is Up.", |it| (it.more.bfd == Some(BfdState::Up)).into())
        .add("bfd_downs_total", "Times that it left Up.", |it| it.more.bfd_downs as f64);
    }

    fn protection(&mut self, view: View) {
        let adjacency = |row: &bierd_api::Bypass| {
            vec![
                ("sub_domain", row.sub_domain.to_string()),
                ("bsl", row.bsl.to_string()),
                ("bit", row.bit.to_string()),
                ("neighbor", row.neighbor.clone()),
            ]
        };
        self.of(protection::bypasses(view), adjacency)
            .add("bypass_packets_total", "Copies sent into an adjacency's bypasses.", |row| {
                row.packets as f64
            })
            .add("bypass_bytes_total", "Bytes of those copies.", |row| row.bytes as f64);
        self.of([protection::streams(view)], |_| Vec::new())
            .add("streams", "1+1 streams that end here.", |streams| streams.len() as f64)
            .add("streams_unprotected", "Those of them with a silent tree.", |streams| {
                streams.iter().filter(|stream| !stream.silent.is_empty()).count() as f64
            });
    }

    fn echoes(&mut self, view: View) {
        self.of([view.oam.counts()], |_| Vec::new())
            .add("echo_requests_sent_total", "Requests of ping and traceroute.", |it| it.requests_sent as f64)
            .add("echo_replies_received_total", "Replies to those.", |it| it.replies_received as f64)
            .add("echo_requests_received_total", "Other routers' requests.", |it| it.requests_received as f64)
            .add("echo_replies_sent_total", "Replies to those.", |it| it.replies_sent as f64);
    }

    fn workers(&mut self, view: View) {
        self.of(show::workers(view, &Loads::default()), |worker| vec![("core", worker.core.to_string())])
            .add("worker_packets_total", "Frames read by a worker.", |worker| worker.packets as f64)
            .add("worker_busy_seconds_total", "Time spent on frames.", |worker| worker.busy_seconds);
        self.of(show::pools(view), |pool| vec![("pool", pool.id.to_string())])
            .add("pool_buffers", "Packet buffers in a pool.", |pool| pool.buffers as f64)
            .add("pool_free_buffers", "Packet buffers that are free.", |pool| pool.free as f64);
    }

    fn pces(&mut self, view: View) {
        self.of(view.pcc.pces(), |pce| vec![("pce", pce.address.to_string())])
            .add("pce_up", "Whether the session is up and synchronised.", |pce| {
                (pce.state == PceState::Up).into()
            })
            .add("pce_sessions_total", "Sessions that came up.", |pce| pce.sessions as f64)
            .add("pce_delegated_trees", "Trees that a PCE controls.", |pce| pce.delegated as f64)
            .add("pce_rx_messages_total", "PCEP messages received.", |pce| pce.received as f64)
            .add("pce_tx_messages_total", "PCEP messages sent.", |pce| pce.sent as f64)
            .add("pce_rx_errors_total", "PCEP errors received.", |pce| pce.errors_received as f64)
            .add("pce_tx_errors_total", "PCEP errors sent.", |pce| pce.errors_sent as f64)
            .add("pce_backlog_bytes", "Bytes that wait to be sent.", |pce| pce.backlog as f64);
        self.of([view.pcc.count_pathless()], |_| Vec::new()).add(
            "trees_without_path",
            "Trees that do not forward, for want of a path from a PCE.",
            |count| *count as f64,
        );
    }

    fn of<Row>(
        &mut self,
        rows: impl IntoIterator<Item = Row>,
        labels: impl Fn(&Row) -> Labels,
    ) -> Series<'_, Row> {
        let mut series = Series { page: self, rows: BTreeMap::new() };
        for row in rows {
            series.rows.entry(labels(&row)).or_default().push(row);
        }
        series
    }
}

type Labels = Vec<(&'static str, String)>;

/// Rows by their labels. Those that share all labels, as two tunnels on one bit may, are summed.
struct Series<'a, Row> {
    page: &'a mut Page,
    rows: BTreeMap<Labels, Vec<Row>>,
}

impl<Row> Series<'_, Row> {
    /// Adds a counter if the name ends in `_total`, and else a gauge.
    fn add(&mut self, name: &str, help: &str, value: impl Fn(&Row) -> f64) -> &mut Self {
        let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
        let mut family = MetricFamily::default();
        family.set_name(format!("bierd_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(kind);
        family.set_metric(
            self.rows
                .iter()
                .map(|(labels, rows)| sample(kind, labels, rows.iter().map(&value).sum()))
                .collect(),
        );
        self.page.0.extend((!self.rows.is_empty()).then_some(family));
        self
    }
}

fn sample(kind: MetricType, labels: &Labels, value: f64) -> Metric {
    let pair = |(name, value): &(&str, String)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.to_string());
        pair.set_value(value.clone());
        pair
    };
    let mut metric = Metric::from_label(labels.iter().map(pair).collect());
    if kind == MetricType::COUNTER {
        let mut counter = Counter::default();
        counter.set_value(value);
        metric.set_counter(counter);
    } else {
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        metric.set_gauge(gauge);
    }
    metric
}
