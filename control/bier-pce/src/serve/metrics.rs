//! Prometheus metrics.

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result, TextEncoder};

use crate::api::{LinkState, SessionState, TreeState, word};
use crate::controller::{Controller, Role};

pub(super) fn render(controller: &Controller, false_claims: u64) -> Result<String> {
    let scrape = Scrape(Registry::new_custom(Some("bier_pce".into()), None)?);
    let sessions = controller.sessions(|_| pcep::Counters::default());
    let session_states = Vec::from_iter(sessions.iter().map(|session| session.state));
    scrape.tally(
        "sessions",
        "PCEP sessions.",
        &[SessionState::Synchronising, SessionState::Up],
        &session_states,
    )?;
    scrape.tally("trees", "Trees that the PCE manages.", &TreeState::ALL, &controller.tree_states())?;
    let links = controller.links();
    scrape.tally(
        "links",
        "Links of the domain.",
        &LinkState::ALL,
        &Vec::from_iter(links.iter().map(|it| it.state)),
    )?;
    let help = "Times that a link which worked was reported failed or miscabled.";
    let failures = IntCounterVec::new(Opts::new("link_failures_total", help), &["a", "b", "parallel"])?;
    for link in &links {
        failures
            .with_label_values(&[&link.ends[0], &link.ends[1], &link.parallel.to_string()])
            .inc_by(link.failures);
    }
    scrape.0.register(Box::new(failures))?;

    let help = "Whether a router of the domain has a synchronised session.";
    let connected = scrape.gauges("router_session_up", help, "router")?;
    for router in controller.routers() {
        connected.with_label_values(&[router.name]).set(0);
    }
    for session in sessions.into_iter().filter(|session| session.state == SessionState::Up) {
        session.router.inspect(|router| connected.with_label_values(&[router]).set(1));
    }

    let (listeners, senders, refused) = controller.member_counts();
    let members = scrape.gauges("members", "Listeners and senders that routers report.", "kind")?;
    members.with_label_values(&["listener"]).set(listeners as i64);
    members.with_label_values(&["sender"]).set(senders as i64);
    scrape.count("members_refused_total", "Those that were past a router's limit.", refused)?;
    let leads = IntGauge::new("leader", "Whether this PCE gives the orders, as one that is alone does.")?;
    leads.set((controller.role() != Role::Standby).into());
    scrape.0.register(Box::new(leads))?;

    let counters = controller.counters();
    scrape.count(
        "computations_total",
        "Trees computed for the operator, for joins or for a delegation.",
        counters.computations,
    )?;
    scrape.count("requests_total", "Path requests answered.", counters.requests)?;
    scrape.count(
        "requests_without_path_total",
        "Path requests answered with NO-PATH.",
        counters.requests_without_path,
    )?;
    scrape.count("refusals_total", "Changes that a router refused.", counters.refusals)?;
    scrape.count("repairs_total", "Trees found on a link that had stopped working.", counters.repairs)?;
    scrape.count("adoptions_total", "Trees that a new store took from the routers.", counters.adoptions)?;
    scrape.count(
        "identity_refusals_total",
        "Claims that a peer's certificate did not bear out.",
        false_claims,
    )?;
    TextEncoder::new().encode_to_string(&scrape.0.gather())
}

struct Scrape(Registry);

impl Scrape {
    fn gauges(&self, name: &str, help: &str, label: &str) -> Result<IntGaugeVec> {
        let gauges = IntGaugeVec::new(Opts::new(name, help), &[label])?;
        self.0.register(Box::new(gauges.clone())).map(|()| gauges)
    }

    /// A gauge for each of `states`, of how many in `seen` are in it.
    fn tally<State: Copy + PartialEq + serde::Serialize>(
        &self,
        name: &str,
        help: &str,
        states: &[State],
        seen: &[State],
    ) -> Result<()> {
        let gauges = self.gauges(name, help, "state")?;
        for state in states {
            gauges
                .with_label_values(&[word(state)])
                .set(seen.iter().filter(|seen| *seen == state).count() as i64);
        }
        Ok(())
    }

    fn count(&self, name: &str, help: &str, value: u64) -> Result<()> {
        let counter = IntCounter::new(name, help)?;
        counter.inc_by(value);
        self.0.register(Box::new(counter))
    }
}
