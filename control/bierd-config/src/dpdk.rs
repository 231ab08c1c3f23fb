//! `[dpdk]`: cores, memory and tuning.

use serde::Deserialize;
use toml::Spanned;

use crate::check::{Checked, Keyword, Number, optional, refuse, within};

/// The highest CPU that a `cpu_set_t` holds.
const MAX_CORE: usize = 1023;

#[derive(Clone, Debug, PartialEq)]
pub struct Dpdk {
    /// One worker each, and never empty. `None` is the last CPU that the process may use.
    pub cores: Option<Vec<usize>>,
    pub hugepages: Hugepages,
    pub idle: Idle,
    pub vector: Vector,
    /// Frames of fewer bytes are copied, not chained.
    pub copy_below: Option<u16>,
    /// The mbufs of each pool.
    pub buffers: Option<u32>,
    /// In MiB.
    pub memory: Option<u32>,
    pub eal_args: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Hugepages {
    #[default]
    Auto,
    On,
    Off,
}

/// What a worker does while no frames arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Idle {
    #[default]
    Sleep,
    Spin,
}

/// The instructions that test BitStrings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Vector {
    #[default]
    Auto,
    Avx512,
    Avx2,
    Portable,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a [dpdk] table")]
pub(crate) struct Section {
    cores: Option<Spanned<Vec<Number>>>,
    hugepages: Keyword<Hugepages>,
    idle: Keyword<Idle>,
    vector: Keyword<Vector>,
    copy_below: Option<Number>,
    buffers: Option<Number>,
    memory: Option<Number>,
    eal_args: Vec<String>,
}

impl Section {
    pub(crate) fn resolve(self) -> Checked<Dpdk> {
        Ok(Dpdk {
            cores: self.cores.as_ref().map(cores).transpose()?,
            hugepages: self.hugepages.0,
            idle: self.idle.0,
            vector: self.vector.0,
            copy_below: optional("copy-below", &self.copy_below, 0..=u16::MAX)?,
            buffers: optional("buffers", &self.buffers, 1..=1 << 24)?,
            memory: optional("memory", &self.memory, 1..=1 << 20)?,
            eal_args: self.eal_args,
        })
    }
}

fn cores(written: &Spanned<Vec<Number>>) -> Checked<Vec<usize>> {
    let mut cores = Vec::new();
    for number in written.get_ref() {
        let core = within("cores", number, 0..=MAX_CORE)?;
        if cores.contains(&core) {
            refuse!(number, "cores lists {core} twice; a core runs one worker, so remove one");
        }
        cores.push(core);
    }
    if cores.is_empty() {
        refuse!(written, "cores = [] leaves no worker; list a CPU, or leave the key out");
    }
    Ok(cores)
}
