//! Failure detection between two routers, A and B, and between A and other makers' programs in B's place.

mod changes;
mod load;
mod pauses;
mod peers;

use anyhow::{Context, Result};
use bier_lab::{Lab, wait_for};
use serde_json::{Value, json};

use crate::sketch::Sketch;

/// Slow enough for a machine that runs many tests at once.
const INTERVAL_MS: u64 = 400;

/// With BFD and LLDP at both ends.
fn pair() -> Sketch {
    let mut sketch = Sketch::of(&["AB"]);
    for router in sketch.routers() {
        router["neighbor"][0]["bfd"] = json!({ "interval-ms": INTERVAL_MS });
        router["port"][1]["lldp"] = true.into();
    }
    sketch
}

/// Waits until the neighbor at this place has these fields.
fn await_neighbor(lab: &Lab, router: &str, place: usize, fields: Value) -> Result<()> {
    let has_all = |row: &Value| fields.as_object().unwrap().iter().all(|(key, value)| row[key] == *value);
    wait_for(&format!("{router} to show {fields}"), || {
        Ok(has_all(&lab.ctl(router, "show neighbors")?[place]))
    })
    .with_context(|| lab.log(router))
}

fn await_heard(lab: &Lab, router: &str, count: usize) -> Result<Value> {
    wait_for(&format!("{router} to hear {count}"), || {
        Ok(lab.ctl(router, "show lldp")?.as_array().unwrap().len() == count)
    })?;
    lab.ctl(router, "show lldp")
}

/// Waits until both ends are sound, and gives what [`assert_steady`] compares with.
fn settle(lab: &Lab) -> Result<[Value; 2]> {
    lab.wait_for_neighbors()?;
    ["A", "B"].into_iter().try_for_each(|router| await_heard(lab, router, 1).map(drop))?;
    counts(lab)
}

fn counts(lab: &Lab) -> Result<[Value; 2]> {
    let of = |router| {
        let row = &lab.ctl(router, "show neighbors")?[0];
        let forgotten = lab.log(router).matches("no longer hears").count();
        anyhow::Ok(json!([row["bfd"], row["failures"], row["bfd_downs"], forgotten]))
    };
    Ok([of("A")?, of("B")?])
}

fn assert_steady(lab: &Lab, before: &[Value; 2]) -> Result<()> {
    assert_eq!(&counts(lab)?, before, "{}\n{}", lab.log("A"), lab.log("B"));
    Ok(())
}

/// Long enough for any silence to have been noticed.
fn outlast_detection_time() {
    std::thread::sleep(std::time::Duration::from_millis(4 * INTERVAL_MS));
}

/// Adds the sections of `text` after those that a router's file has.
fn append(lab: &Lab, router: &str, text: &str) -> Result<()> {
    let sections: toml::Table = text.parse()?;
    lab.edit(router, |file| {
        for (key, more) in sections {
            file[&key].as_array_mut().unwrap().extend(more.as_array().unwrap().iter().cloned());
        }
    })
}
