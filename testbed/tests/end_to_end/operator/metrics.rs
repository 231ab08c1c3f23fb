//! The Prometheus endpoint.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use anyhow::{Context, Result};
use bier_lab::output;

use super::router::Router;
use super::sample::{self, SECTIONS};

/// Starts a router with metrics, and returns a page that `promtool` has passed.
fn scrape(start: impl Fn(&str) -> Result<Router>, sections: &str) -> Result<String> {
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let router = start(&format!("{sections}[metrics]\nlisten = '{address}'"))?;
    let mut stream = TcpStream::connect(address)?;
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
    let response = io::read_to_string(stream)?;
    let (_, page) = response.split_once("\r\n\r\n").context("no body")?;
    fs::write(router.path("page"), page)?;
    output(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(router.path("page"))?))?;
    Ok(page.to_owned())
}

#[test]
fn metrics_follow_the_counters_and_are_all_in_the_manual() -> Result<()> {
    let page = scrape(sample::finished, &SECTIONS.replace("\"tv\"", r#""t\"} 1\nv\\""#))?;
    for sample in [
        r#"bierd_port_rx_packets_total{port="lan"} 3"#,
        r#"bierd_port_up{port="down"} 1"#,
        r#"bierd_drops_total{reason="no_tree"} 1"#,
        r#"bierd_adjacency_packets_total{sub_domain="0",bsl="64",bit="0:1",neighbor="B",port="down"} 2"#,
        r#"bierd_adjacency_packets_total{sub_domain="0",bsl="64",bit="1:2",neighbor="B",port="down"} 0"#,
        r#"bierd_tree_packets_total{tree="t\"} 1\nv\\"} 1"#,
        "bierd_trees 1",
    ] {
        assert_eq!(page.lines().filter(|line| *line == sample).count(), 1, "{sample} in {page}");
    }
    for name in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        let manual = include_str!("../../../../docs/metrics.md");
        assert!(manual.contains(&format!("`{name}`")), "{name} is not in the manual");
    }
    Ok(())
}

#[test]
fn an_empty_router_has_metrics_too() -> Result<()> {
    assert!(scrape(|sections| Router::start(sections, &[]), "")?.contains("\nbierd_trees 0\n"));
    Ok(())
}
