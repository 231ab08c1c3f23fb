//! From what the user names, a topology, an example or a folder, to a file for each router.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use toml::Value;

use crate::router_file::RouterFile;
use crate::service::PCE_ENDPOINT;
use crate::{PCE, output, program};

/// Each is a process with its own packet memory, and takes an address in a /24.
const MAX_ROUTERS: usize = 200;

const DOMAIN: &str = "domain.toml";

/// The name to ask for, a file name that tells the format, and the text.
const EXAMPLES: [(&str, &str, &str); 2] = [
    ("abilene", "abilene.txt", include_str!("../networks/abilene.txt")),
    ("draft", "draft.toml", include_str!("../networks/draft.toml")),
];

pub(crate) struct Network {
    pub(crate) routers: Vec<RouterFile>,
    /// The file for the PCE, if the network has one.
    pub(crate) domain: Option<PathBuf>,
}

impl Network {
    /// Whatever has to be planned is planned in `scratch`, with `plan_options` for `bier-pce plan`.
    pub(crate) fn find(source: &Path, plan_options: &[String], scratch: &Path) -> Result<Self> {
        if source.is_dir() {
            ensure!(plan_options.is_empty(), "a folder is planned already: leave out {}", plan_options[0]);
            return Self::read(source);
        }
        let topology = if source.exists() { source.to_owned() } else { unpack_example(source, scratch)? };
        let planned = scratch.join("plan.d");
        let mut plan = Command::new(program("bier-pce")?);
        plan.arg("plan").arg(topology).arg("--out").arg(&planned).args(plan_options);
        plan.args(["--pce", &PCE_ENDPOINT.to_string()]);
        if !plan_options.iter().any(|option| option.starts_with("--run-dir")) {
            plan.arg("--run-dir").arg(&planned);
        }
        output(&mut plan)?;
        Self::read(&planned)
    }

    fn read(folder: &Path) -> Result<Self> {
        let entries = fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
        let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
        paths.retain(|path| path.extension().is_some_and(|it| it == "toml") && !path.ends_with(DOMAIN));
        paths.sort();
        ensure!(!paths.is_empty(), "{} holds no router's file, NAME.toml", folder.display());
        ensure!(paths.len() <= MAX_ROUTERS, "{} routers are more than a lab's {MAX_ROUTERS}", paths.len());

        let routers = paths.iter().map(|path| RouterFile::read(path)).collect::<Result<Vec<_>>>()?;
        ensure!(routers.iter().all(|router| router.name != PCE), "'{PCE}' names the PCE: rename that router");
        let has_pce = !routers.iter().all(is_plain);
        Ok(Self { routers, domain: Some(folder.join(DOMAIN)).filter(|path| has_pce && path.exists()) })
    }
}

/// Whether it has only plain BIER, in which a PCE has no part.
fn is_plain(router: &RouterFile) -> bool {
    let is_plain = |table: &Value| {
        table.get("mode").and_then(Value::as_str).is_some_and(|it| it.eq_ignore_ascii_case("bier"))
    };
    router.table.get("bift").and_then(Value::as_array).is_some_and(|tables| tables.iter().all(is_plain))
}

fn unpack_example(name: &Path, scratch: &Path) -> Result<PathBuf> {
    let Some((_, file, text)) = EXAMPLES.iter().find(|(example, ..)| name == Path::new(example)) else {
        let examples = EXAMPLES.map(|(example, ..)| example).join(", ");
        bail!("{} is no file, folder or built-in network ({examples})", name.display());
    };
    let path = scratch.join(file);
    fs::write(&path, text)?;
    Ok(path)
}
