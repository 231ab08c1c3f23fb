//! Seeded schedules; and for each check, a router that is made to break it.

use bier::BitSet;
use pcep::pcc::{Forwarding, Installation};

use crate::schedule::{Fault, Schedule, Step, Stream};
use crate::simulation::{Run, Simulation};
use crate::{Loss, Summary};

const SEATTLE: usize = 0;
const SUNNYVALE: usize = 1;
const DENVER: usize = 2;
/// From Seattle to Sunnyvale, from Seattle to Denver, and from Sunnyvale to Denver.
const LINKS: [usize; 3] = [0, 1, 3];

fn run(simulation: &Simulation, seed: u64) -> Summary {
    simulation.run(seed).unwrap_or_else(|failure| panic!("{failure}"))
}

#[test]
fn every_check_holds_under_seeded_faults() {
    let (simulation, mut all) = (Simulation::new().unwrap(), Summary::default());
    (0..24).for_each(|seed| all.add(run(&simulation, seed)));
    assert!(all.faults > 72 && all.delivered > 1000 && all.lost[&Loss::DeadLink] > 0, "{all:?}");
}

#[test]
fn a_new_root_waits_for_an_old_one_whose_links_work_but_are_held() {
    assert!(run(&Simulation::new().unwrap(), 119).delivered > 0);
}

/// Each hash table has an order of its own, even within one process.
#[test]
fn a_seed_repeats_to_the_byte() {
    let [first, second] = [(); 2].map(|()| Simulation::new().unwrap());
    let digests = [100, 101, 102].map(|seed| {
        let summary = run(&first, seed);
        assert_eq!(summary, run(&second, seed));
        summary.digest
    });
    assert_ne!(digests[0], digests[1]);
}

/// An operator's tree named `0` from Seattle to a listener at Denver.
fn to_denver(simulation: &Simulation, is_redundant: bool) -> Schedule {
    let mut schedule = Schedule::new(0, &simulation.network);
    let stream = Stream { is_redundant, root: SEATTLE, leaves: vec![DENVER], ..schedule.streams[0].clone() };
    schedule.lans = (0..schedule.lans.len()).collect();
    Schedule {
        streams: vec![stream],
        steps: vec![Step::Join { stream: 0, lan: DENVER }, Step::Settle],
        ..schedule
    }
}

/// What the checks say once Seattle has changed its trees behind the PCC's back, and these steps are taken.
/// The forged trees take these of [`LINKS`].
fn verdict(is_redundant: bool, names: &[&str], links: &[usize], steps: &[Step]) -> String {
    let simulation = Simulation::new().unwrap();
    let (network, schedule) = (&simulation.network, to_denver(&simulation, is_redundant));
    let mut run = Run::new(network, &schedule);
    run.open().unwrap();
    schedule.steps.iter().for_each(|step| run.take(*step).unwrap());

    let hops = network.routers.iter().flat_map(|router| &router.hops);
    let bits = hops.filter(|hop| links.iter().any(|nth| LINKS[*nth] == hop.link)).map(|hop| hop.bit);
    let bits = BitSet::from_iter(bits.chain(network.routers[DENVER].leaf_bit));
    let trees = &mut run.world.routers[SEATTLE].as_mut().unwrap().trees;
    for name in names {
        match trees.by_name.get_mut(*name) {
            Some((tree, _)) => tree.tree.bits = bits.clone(),
            None => {
                let stray =
                    Installation { name: (*name).into(), flows: Vec::new(), ..trees.by_name["0"].0.clone() };
                trees.install(stray).unwrap();
            }
        }
    }
    let outcome = steps.iter().try_for_each(|step| run.take(*step)).and_then(|()| run.close());
    outcome.map_or_else(|error| error.root_cause().to_string(), |()| "sound".into())
}

#[test]
fn each_check_fails_on_a_router_that_breaks_it() {
    let (look, cut) = (Step::ReloadRouter(SUNNYVALE), Fault::Cut { link: LINKS[1], is_silent: true });
    let (cut_and_mend, both) =
        ([Step::Begin(cut), Step::Wait(1000), Step::End(cut), Step::Settle], ["0", "0/protecting"]);
    assert_eq!(verdict(true, &[], &[], &cut_and_mend), "sound");
    assert_eq!(verdict(false, &[], &[], &cut_and_mend), "sound");
    assert_eq!(
        verdict(true, &both, &[1], &cut_and_mend),
        "one fault at most, and LAN 2 loses a packet: DeadLink"
    );
    assert_eq!(verdict(true, &both, &[1], &[Step::Settle]), "the two ways to router 2 meet needlessly");
    assert_eq!(verdict(false, &["0"], &[0, 1, 2], &[look]), "a duplicate: LAN 2 gets 2 copies");
    assert_eq!(verdict(false, &["0"], &[0], &[look]), "a packet for router 2 is lost for no known reason");
    assert_eq!(
        verdict(false, &["0"], &[0, 2], &[Step::Settle]),
        "the way to router 2 costs 2640, which is not the least"
    );
    assert_eq!(
        verdict(false, &["0"], &[0, 1], &[Step::Settle]),
        "its tree has a branch that leads to no leaf"
    );
    assert_eq!(verdict(false, &["stray"], &[], &[]), "router 0 has a stray tree");
}

#[test]
fn a_failure_says_how_to_repeat_it() {
    let simulation = Simulation::new().unwrap();
    let mut schedule = Schedule { seed: 77, ..to_denver(&simulation, false) };
    schedule.steps.extend([0, 1].map(|pce| Step::Begin(Fault::PceCrash { pce })));
    let text = simulation.play(&schedule).unwrap_err().to_string();
    assert!(text.starts_with("seed 77 fails at ") && text.contains("no PCE leads"), "{text}");
    assert!(
        text.contains("Begin(PceCrash { pce: 1 })") && text.ends_with("--example chaos -- --seed 77"),
        "{text}"
    );
}
