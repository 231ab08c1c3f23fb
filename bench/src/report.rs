//! Where results go: standard output, and a folder of Markdown, JSON and plots.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::plot;
use crate::setup::{self, clear_progress};
use crate::table::Table;

#[derive(Serialize)]
pub(crate) struct Report {
    command: String,
    machine: String,
    tables: Vec<Table>,
    #[serde(skip)]
    json: bool,
    #[serde(skip)]
    folder: Option<PathBuf>,
}

impl Report {
    pub(crate) fn start(json: bool, folder: Option<PathBuf>) -> Result<Self> {
        let arguments = std::env::args_os().skip(1).map(|word| format!(" {}", word.display()));
        let command = format!("bier-bench{}", String::from_iter(arguments));
        let report = Self { command, machine: machine()?, tables: Vec::new(), json, folder };
        report.save()?;
        if !json {
            bier_ops::write_stdout(report.heading())?;
        }
        Ok(report)
    }

    /// Prints and saves at once, so that a long run that fails keeps what it has.
    pub(crate) fn add(&mut self, table: Table) -> Result<()> {
        clear_progress();
        if !self.json {
            bier_ops::write_stdout(format_args!("\n{table}"))?;
        }
        if let Some(folder) = &self.folder {
            write_file(folder, &format!("{}.svg", table.name), &plot::svg(&table)?)?;
        }
        self.tables.push(table);
        self.save()
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.json {
            bier_ops::write_stdout(to_json(&self)?)?;
        }
        Ok(())
    }

    fn heading(&self) -> String {
        format!("`{}`\n{}\n", self.command, self.machine)
    }

    fn save(&self) -> Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let tables = self.tables.iter().map(|table| format!("\n{table}\n![]({}.svg)\n", table.name));
        write_file(folder, "results.md", &(self.heading() + &String::from_iter(tables)))?;
        write_file(folder, "results.json", &to_json(self)?)
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(value)? + "\n")
}

pub(crate) fn write_file(folder: &Path, name: &str, text: &str) -> Result<()> {
    let path = folder.join(name);
    let written = fs::create_dir_all(folder).and_then(|()| fs::write(&path, text));
    written.with_context(|| format!("cannot write {}", path.display()))
}

fn machine() -> Result<String> {
    let cpuinfo = fs::read_to_string("/proc/cpuinfo")?;
    let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or(std::env::consts::ARCH, |(_, model)| model);
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let build = if cfg!(debug_assertions) { ", DEBUG BUILD: the figures mean nothing" } else { "" };
    Ok(format!("{model}, {} CPUs, Linux {}{build}", setup::allowed_cores()?.len(), kernel.trim()))
}
