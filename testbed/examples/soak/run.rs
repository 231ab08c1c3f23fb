//! One round: its steps, the wait for the network to settle, and the audit.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bier_lab::{Fault, Lab, PCES};

use crate::ask::{SOON, within};
use crate::audience::Audience;
use crate::audit::Audit;
use crate::cables::Cables;
use crate::control::Control;
use crate::journal::Journal;
use crate::load::Flood;
use crate::sabotage::Sabotage;
use crate::schedule::{Programme, Router, Step};

/// Each adds an adjacency or removes it. So many at a time make a leak show.
const RELOADS: u32 = 10;

/// A router can still time its neighbor out after the cut is mended, until the next BFD or LLDP frame comes.
const AFTERMATH: Duration = Duration::from_millis(1500);

pub(crate) struct Run<'a> {
    lab: &'a mut Lab,
    journal: &'a mut Journal,
    control: Control,
    flood: Option<(Router, Flood)>,
    /// Those of the network in this round, undone or not.
    faults: Vec<Fault<'static>>,
    pub(crate) audiences: Vec<Audience>,
    pub(crate) audit: Audit,
    pub(crate) cables: Cables,
    /// For each round, from its last step until the PCE used every link, and from then until all was served.
    pub(crate) settling: Vec<[Duration; 2]>,
}

impl<'a> Run<'a> {
    pub(crate) fn new(
        lab: &'a mut Lab,
        journal: &'a mut Journal,
        programmes: &[Programme],
        pace: Duration,
        flood: Option<(Router, Flood)>,
    ) -> Result<Self> {
        let (control, mut audiences) = (Control::default(), Vec::new());
        for programme in programmes {
            let Programme { name, group, root, listeners, .. } = programme;
            journal.note(format_args!("{name} is {group}, from {root} to {listeners:?}"));
            control.provide(lab, programme)?;
            audiences.push(Audience::open(lab, programme.clone(), pace)?);
        }
        let mut audit = Audit::default();
        lab.routers().keys().try_for_each(|router| audit.open_books(lab, router))?;
        let (faults, cables, settling) = Default::default();
        Ok(Self { lab, journal, control, flood, faults, audiences, audit, cables, settling })
    }

    pub(crate) fn round(&mut self, steps: &[(Duration, Step)], sabotage: Option<Sabotage>) -> Result<()> {
        self.journal.begin_round();
        self.set_playing(true)?;
        if let Some(sabotage) = sabotage {
            self.journal.note(format_args!("sabotage: {sabotage:?}"));
            sabotage.commit(self.lab, &self.control, &self.programmes())?;
        }
        for &(pause, step) in steps {
            sleep(pause);
            self.lab.check()?;
            self.take(step).with_context(|| format!("at {step:?}"))?;
        }
        self.settle().context("the network did not settle")?;
        self.set_playing(false)?;
        self.judge()
    }

    fn take(&mut self, step: Step) -> Result<()> {
        let Self { lab, journal, control, audiences, faults, audit, .. } = self;
        match step {
            Step::Strike(fault) => {
                audiences.iter_mut().try_for_each(|it| it.excuse(lab, fault, !faults.is_empty()))?;
                faults.push(fault);
                journal.count(kind(fault), fault);
                fault.strike(lab)
            }
            Step::AwaitRepair => {
                faults.iter().try_for_each(|&fault| within(SOON, || control.knows_of(lab, fault)))?;
                audiences.iter_mut().try_for_each(Audience::await_repair)?;
                journal.note("the PCE knows of it, and the streams flow");
                Ok(())
            }
            Step::Undo(fault) => {
                journal.note(format_args!("undo: {fault}"));
                fault.undo(lab)?;
                fault.node().map_or(Ok(()), |router| audit.open_books(lab, router))
            }
            Step::StrikePce(kind) => {
                let fault = control.strike(lab, kind)?;
                journal.count("faults of a PCE", format_args!("{fault} ({kind:?})"));
                Ok(())
            }
            Step::UndoPce => {
                journal.note("undo: the PCE's fault");
                control.undo(lab)
            }
            Step::Reload(router) => {
                journal.count_many("reloads of a router", RELOADS, format_args!("reload {router}"));
                (0..RELOADS).try_for_each(|_| change_table(lab, router))
            }
            Step::ReloadPce => {
                journal.count("reloads of the PCE", "reload the leader");
                control.order(lab, "reload")
            }
            Step::Join(index, host) | Step::Leave(index, host) => {
                let (audience, joins) = (&mut audiences[index], matches!(step, Step::Join(..)));
                let (verb, name) = (if joins { "joins" } else { "leaves" }, audience.programme.name);
                journal.count(verb, format_args!("{host} {verb} {name}"));
                if joins {
                    audience.join(lab, host)?
                } else {
                    audience.leave(lab, host)?
                }
                if audience.programme.is_channel { Ok(()) } else { control.provide(lab, &audience.programme) }
            }
        }
    }

    fn settle(&mut self) -> Result<()> {
        let (lab, start) = (&*self.lab, Instant::now());
        sleep(AFTERMATH);
        let is_whole = || Control::is_whole(lab);
        // The hold is asked for late, when the PCE has counted the failures that it depends on.
        within(SOON, is_whole).or_else(|_| within(Control::longest_hold(lab)?, is_whole))?;
        let whole = start.elapsed();
        let numbers = Vec::from_iter(self.audiences.iter().map(Audience::sent));
        within(SOON, || {
            is_whole()?;
            self.control.serves(lab, &self.programmes())?;
            self.audiences.iter().zip(&numbers).try_for_each(|(it, &number)| it.is_best_served(lab, number))
        })?;
        let served = start.elapsed() - whole;
        self.journal.note(format_args!(
            "all links are in use after {whole:.1?}, and the best trees {served:.1?} later"
        ));
        self.settling.push([whole, served]);
        Ok(())
    }

    fn judge(&mut self) -> Result<()> {
        let faults = std::mem::take(&mut self.faults);
        self.lab.check()?;
        self.audiences.iter_mut().try_for_each(Audience::close_round)?;
        self.cables.audit(self.lab, &faults)?;
        let routers = Vec::from_iter(self.lab.routers().keys().map(String::as_str));
        for &router in &routers {
            let is_flooded = self.flood.as_ref().is_some_and(|(flooded, _)| *flooded == router);
            self.audit
                .router(self.lab, router, &faults, is_flooded)
                .with_context(|| format!("{router}'s books"))?;
        }
        let mut nodes = routers.into_iter().chain(PCES);
        nodes.try_for_each(|node| self.audit.memory(self.lab, node).with_context(|| node.to_owned()))
    }

    fn set_playing(&mut self, is_playing: bool) -> Result<()> {
        self.flood.iter_mut().try_for_each(|(_, flood)| flood.set_paused(!is_playing))?;
        self.audiences.iter().try_for_each(if is_playing { Audience::play } else { Audience::pause })
    }

    fn programmes(&self) -> Vec<&Programme> {
        self.audiences.iter().map(|it| &it.programme).collect()
    }
}

fn kind(fault: Fault) -> &'static str {
    match fault {
        Fault::Cut(..) => "cuts",
        Fault::SilentCut(..) => "silent cuts",
        Fault::Stop(_) => "routers stopped",
        _ => "routers killed",
    }
}

/// Gives a router's table a bit that no tree has, or takes that away again.
fn change_table(lab: &Lab, router: &str) -> Result<()> {
    let spare = toml::Value::from(toml::toml! { bit = "0:200" decap = ["lan"] });
    lab.edit(router, |file| {
        if let Some(adjacencies) = file["bift"][0]["adjacencies"].as_array_mut() {
            match adjacencies.iter().position(|it| *it == spare) {
                Some(at) => _ = adjacencies.remove(at),
                None => adjacencies.push(spare),
            }
        }
    })?;
    let changes = lab.ctl(router, "reload")?;
    ensure!(changes["changes"][0].is_string(), "the reload changed nothing");
    Ok(())
}
