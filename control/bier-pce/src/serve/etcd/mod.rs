//! The intent in etcd: a key for each tree, link, router and channel, which only the leader can write.
//!
//! `leader` lives as long as its holder's lease, and the revision that made it is the term. `edition` changes
//! with every write, so that one which was given up on cannot land later, and one that is repeated lands once.

mod client;

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use self::client::Client;
pub(crate) use self::client::EtcdArgs;
use crate::api::Service;
use crate::controller::{Edit, Intent};

const LEASE_SECONDS: u8 = 3;
/// Short enough that another member is tried within the lease.
const HASTE: Duration = Duration::from_millis(900);
/// Long enough for etcd to elect a leader of its own.
const PATIENCE: Duration = Duration::from_secs(4);
const PAGE: usize = 2000;
const SMALLEST_PAGE: usize = 20;
/// etcd takes 128 operations and 1.5 MiB in one request.
const MAX_ENTRIES: usize = 100;
const MAX_BYTES: usize = 512 << 10;
/// A larger domain goes in parts, under this prefix and an id. The key `domain` then holds that prefix and id.
const MAX_DOMAIN_BYTES: usize = 1 << 20;
const PARTS: &str = "domain-part/";
pub(super) const VERSION: &str = "1";

pub(super) struct Etcd {
    client: Client,
    prefix: String,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Lease(String);

pub(super) struct Holder {
    pub(super) name: String,
    pub(super) term: u64,
    pub(super) lease: Lease,
}

/// The right to write, while the term lasts and no write is in doubt.
pub(super) struct Grip {
    pub(super) term: u64,
    edition: String,
}

/// A key below the prefix, and its value. Without one, it is deleted.
pub(super) type Entry = (String, Option<String>);

#[derive(Default)]
pub(super) struct Stored {
    pub(super) version: Option<String>,
    pub(super) domain: Option<String>,
    pub(super) intent: Intent,
}

impl Etcd {
    pub(super) fn new(args: &EtcdArgs) -> Result<Self> {
        Ok(Self { client: Client::new(args)?, prefix: args.etcd_prefix.clone() })
    }

    pub(super) async fn grant(&self) -> Result<Lease> {
        let answer = self.client.call("lease/grant", &json!({ "TTL": LEASE_SECONDS }), PATIENCE).await?;
        Ok(Lease(answer["ID"].as_str().context("etcd gave no lease")?.into()))
    }

    /// Says whether it still lives: one that has expired is answered without a TTL.
    pub(super) async fn renew(&self, lease: &Lease) -> Result<bool> {
        let answer = self.client.call("lease/keepalive", &json!({ "ID": lease.0 }), HASTE).await?;
        Ok(number(&answer["result"]["TTL"]) > 0)
    }

    /// Should this fail, the lease runs out.
    pub(super) async fn revoke(&self, lease: &Lease) {
        _ = self.client.call("lease/revoke", &json!({ "ID": lease.0 }), PATIENCE).await;
    }

    /// Takes the lead if nobody has it, and says who has.
    pub(super) async fn campaign(&self, lease: &Lease, name: &str) -> Result<Holder> {
        let range = json!({ "key": self.key("leader") });
        loop {
            // Reading first spares etcd a write at each try.
            let found = &self.client.call("kv/range", &range, PATIENCE).await?["kvs"][0];
            if !found.is_null() {
                let lease = Lease(found["lease"].as_str().unwrap_or_default().into());
                return Ok(Holder {
                    name: text(&found["value"])?,
                    term: number(&found["create_revision"]),
                    lease,
                });
            }
            let put = json!({ "request_put": { "key": self.key("leader"), "value": encoded(name), "lease": lease.0 } });
            self.client
                .call("kv/txn", &json!({ "compare": [self.is_term(0)], "success": [put] }), PATIENCE)
                .await?;
        }
    }

    /// Voids every write that may still be on its way. What is read after this stays so.
    pub(super) async fn take_hold(&self, term: u64) -> Result<Grip> {
        let edition = new_edition();
        let put = self.operation(&("edition".into(), Some(edition.clone())));
        let transaction = json!({ "compare": [self.is_term(term)], "success": [put] });
        let answer = self.client.call("kv/txn", &transaction, PATIENCE).await?;
        ensure!(answer["succeeded"] == true, "term {term} is over");
        Ok(Grip { term, edition })
    }

    /// All or none. After an error it is not known which, and so the grip is gone.
    pub(super) async fn write(&self, grip: Grip, entries: &[Entry]) -> Result<Grip> {
        self.transact(grip, entries.iter().map(|entry| self.operation(entry)).collect()).await
    }

    /// The old domain stands until the last write, which also has `others`.
    pub(super) async fn write_domain(&self, mut grip: Grip, text: String, others: &[Entry]) -> Result<Grip> {
        let (own, is_large) = (format!("{PARTS}{}/", new_edition()), text.len() > MAX_DOMAIN_BYTES);
        for (number, part) in parts(&text).enumerate().filter(|_| is_large) {
            grip = self.write(grip, &[(format!("{own}{number:06}"), Some(part.into()))]).await?;
        }
        // All parts before and after our own: those of the old domain, and of writes that were cut short.
        let stale = [[PARTS.to_owned(), own.clone()], [format!("{own}~"), format!("{PARTS}~")]].map(|[from, to]| {
            json!({ "request_delete_range": { "key": self.key(&from), "range_end": self.key(&to) } })
        });
        let domain = ("domain".into(), Some(if is_large { own } else { text }));
        let puts = others.iter().chain([&domain]).map(|entry| self.operation(entry));
        self.transact(grip, puts.chain(stale).collect()).await
    }

    async fn transact(&self, grip: Grip, mut operations: Vec<Value>) -> Result<Grip> {
        let (edition, key) = (new_edition(), self.key("edition"));
        operations.push(self.operation(&("edition".into(), Some(edition.clone()))));
        let transaction = json!({
            "compare": [self.is_term(grip.term), { "key": key, "target": "VALUE", "value": encoded(&grip.edition) }],
            "success": operations,
            "failure": [{ "request_range": { "key": key } }],
        });
        let answer = self.client.call("kv/txn", &transaction, PATIENCE).await?;
        let was_done = || answer["responses"][0]["response_range"]["kvs"][0]["value"] == encoded(&edition);
        ensure!(answer["succeeded"] == true || was_done(), "this PCE no longer leads");
        Ok(Grip { edition, ..grip })
    }

    /// In pages, all of one revision.
    pub(super) async fn read(&self) -> Result<Stored> {
        // No key of ours has a byte as high after the prefix.
        let end = BASE64_STANDARD.encode([self.prefix.as_bytes(), &[0xFF]].concat());
        let (mut stored, mut from, mut revision) = (Stored::default(), self.prefix.clone() + "\0", 0);
        let (mut limit, mut parts) = (PAGE, String::new());
        loop {
            let range =
                json!({ "key": encoded(&from), "range_end": end, "limit": limit, "revision": revision });
            let page = match self.client.call("kv/range", &range, PATIENCE).await {
                // A page of trees with thousands of flows each is too large to come in time.
                Err(_) if limit > SMALLEST_PAGE => {
                    limit /= 10;
                    continue;
                }
                answer => answer?,
            };
            for pair in page["kvs"].as_array().into_iter().flatten() {
                let (key, value) = (text(&pair["key"])?, text(&pair["value"])?);
                match key.strip_prefix(&self.prefix).unwrap_or_default() {
                    "version" => stored.version = Some(value),
                    "domain" => stored.domain = Some(value),
                    own if own.starts_with(PARTS) => {
                        parts.extend(stored.domain.iter().filter(|id| own.starts_with(*id)).map(|_| &*value));
                    }
                    own if own.starts_with("intent/") || own.starts_with("adoption/") => stored.intent.apply(
                        serde_json::from_str(&value)
                            .with_context(|| format!("key {key:?} is damaged; mend or delete it"))?,
                    ),
                    _ => {}
                }
                from = key + "\0";
            }
            if page["more"] != true {
                stored.domain = stored.domain.map(|it| if it.starts_with(PARTS) { parts } else { it });
                return Ok(stored);
            } else if revision == 0 {
                revision = number(&page["header"]["revision"]);
            }
        }
    }

    fn key(&self, name: &str) -> String {
        encoded(&format!("{}{name}", self.prefix))
    }

    fn is_term(&self, term: u64) -> Value {
        json!({ "key": self.key("leader"), "target": "CREATE", "create_revision": term.to_string() })
    }

    fn operation(&self, (name, value): &Entry) -> Value {
        match value {
            Some(value) => json!({ "request_put": { "key": self.key(name), "value": encoded(value) } }),
            None => json!({ "request_delete_range": { "key": self.key(name) } }),
        }
    }
}

impl Stored {
    /// `state to-etcd` writes the version last, and any PCE writes it first.
    pub(super) fn whole(self) -> Result<Self> {
        match self.version.as_deref() {
            Some(VERSION) => Ok(self),
            Some(other) => {
                bail!("etcd holds version {other:?} of the state, and this bier-pce reads {VERSION}")
            }
            None if self.intent == Intent::default() => Ok(self),
            None => bail!("`state to-etcd` did not finish; run it again"),
        }
    }
}

/// The keys that an edit sets. Each value is a line of the state file.
pub(super) fn entries(edit: &Edit) -> Vec<Entry> {
    let entry = |key: String, edit: &Edit, stays: bool| {
        (format!("intent/{key}"), stays.then(|| json!(edit).to_string()))
    };
    match edit {
        Edit::Tree { name, wish } => vec![entry(format!("tree/{name}"), edit, wish.is_some())],
        Edit::Channel { name, channel } => vec![entry(format!("channel/{name}"), edit, channel.is_some())],
        Edit::Router { name, drained } => vec![entry(format!("router/{name}"), edit, *drained)],
        Edit::Link { ends, parallel, state } => Vec::from_iter(parallel.iter().map(|&nth| {
            let one = Edit::Link { ends: ends.clone(), parallel: vec![nth], state: *state };
            entry(format!("link/{}", json!([ends, nth])), &one, *state != Service::Up)
        })),
        // Not under `intent/`, where an earlier release would take them for damage.
        Edit::Adopting {} => vec![("adoption/begun".into(), Some(json!(edit).to_string()))],
        Edit::Heard { router } => vec![(format!("adoption/heard/{router}"), Some(json!(edit).to_string()))],
    }
}

/// As many as fit one write each.
pub(super) fn batches(mut entries: &[Entry]) -> impl Iterator<Item = &[Entry]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fitting = entries.iter().take(MAX_ENTRIES).take_while(|(key, value)| {
            bytes += key.len() + value.as_ref().map_or(0, String::len);
            bytes <= MAX_BYTES
        });
        entries.split_off(..fitting.count().max(1))
    })
}

fn parts(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let part;
        (part, text) = (1..=MAX_BYTES.min(text.len())).rev().find_map(|at| text.split_at_checked(at))?;
        Some(part)
    })
}

fn new_edition() -> String {
    format!("{:032x}", rand::random::<u128>())
}

fn encoded(text: &str) -> String {
    BASE64_STANDARD.encode(text)
}

fn text(value: &Value) -> Result<String> {
    Ok(String::from_utf8(BASE64_STANDARD.decode(value.as_str().unwrap_or_default())?)?)
}

/// The gateway writes 64-bit numbers as text, and leaves out those that are 0.
fn number(value: &Value) -> u64 {
    value.as_str().and_then(|text| text.parse().ok()).unwrap_or(0)
}
