//! What a trace tells, and what it must not hold.

use std::fs;
use std::path::Path;

use kith_conformance::suite::Recording;
use kith_core::ordering::{Config, Params};
use kith_core::{NodeId, coin};
use kith_memory::network::Lockstep;
use kith_memory::{Cluster, Host, Time};
use kith_trace::{Options, Trace};
use tempfile::tempdir;

use crate::support::{four, parts};

const SEED: [u8; 32] = [9; 32];

type World = Cluster<Lockstep>;

/// The trace of n1.
fn record(directory: &Path, script: impl FnOnce(&mut World)) -> Trace {
    let (public, secrets) = coin::deal(&four(), &SEED);
    let config = Config::new(four(), public, Params::fixed_anchors()).unwrap();
    let options = Options::for_simulation();
    let recording = Recording::open(directory, &["n1"], &options).unwrap();
    let mut world = World::new(Lockstep, (), Default::default());
    let mut hosts = Host::all_of(&config, &secrets);
    hosts[0].conduct = recording.conduct("n1");
    hosts.into_iter().for_each(|host| _ = world.add(host));
    script(&mut world);
    recording.finish().unwrap();
    Trace::open(directory.join("n1")).unwrap()
}

fn order(world: &mut World, transaction: &'static str) {
    world.submit(NodeId(0), transaction.into());
    world.run_until(world.now() + Time::delays(100));
}

fn page(trace: &Trace, first_round: Option<u64>) -> String {
    let mut page = Vec::new();
    trace.write_page(first_round, &mut page).unwrap();
    String::from_utf8(page).unwrap()
}

#[test]
fn a_stuck_node_names_whom_it_waits_for_and_later_whom_it_waited_for() {
    let stall = |world: &mut World| {
        order(world, "first");
        world.crash(NodeId(1));
        world.crash(NodeId(3));
        order(world, "second");
    };
    let dir = tempdir().unwrap();
    let stuck = record(dir.path(), stall).summarise().unwrap();
    let wait = stuck.waiting.clone().unwrap();
    assert_eq!(wait.missing, ["n2", "n4"]);
    assert_eq!(wait.completion.len(), 1);
    assert!(wait.micros > 900_000 && stuck.to_string().contains("missing n2, n4"));

    let healed = record(dir.path(), |world| {
        stall(world);
        world.restart(NodeId(1)).unwrap();
        // It waits for the word of n4.
        world.run_until(world.moment() + std::time::Duration::from_secs(2));
        order(world, "third");
    });
    let healed = healed.summarise().unwrap();
    assert_eq!((healed.waiting, healed.transactions), (None, 3));
    assert_eq!(healed.longest_wait.unwrap().need, wait.need);
}

#[test]
fn a_payload_stays_text_and_the_page_needs_nothing_else() {
    let dir = tempdir().unwrap();
    let markup = "</title><script>alert(1)</script>";
    let page = page(&record(dir.path(), |world| order(world, markup)), None);
    assert!(page.contains("&#60;script&#62;alert(1)"));
    for absent in ["<script", "src=", "href=", "url("] {
        assert!(!page.contains(absent), "{absent}");
    }
}

#[test]
fn the_page_draws_a_bounded_stretch_of_a_long_trace() {
    let dir = tempdir().unwrap();
    let trace = record(dir.path(), |world| {
        (0..40).for_each(|_| order(world, "pay"))
    });
    let (_, last) = trace.summarise().unwrap().rounds.unwrap();
    let draws = |page: &str, round: u64| page.contains(&format!("<title>n1@{round}\n"));
    let (latest, earliest) = (page(&trace, None), page(&trace, Some(1)));
    assert!(draws(&latest, last) && draws(&latest, last - 95) && !draws(&latest, last - 96));
    assert!(draws(&earliest, 1) && draws(&earliest, 96) && !draws(&earliest, 97));
    assert!(page(&trace, Some(u64::MAX)).contains("no vertex in these rounds"));
}

#[test]
fn a_trace_holds_no_share_of_the_coins_secret() {
    let dir = tempdir().unwrap();
    let trace = record(dir.path(), |world| order(world, "pay"));
    assert_eq!(trace.summarise().unwrap().transactions, 1);
    let bytes = fs::read(&parts(trace.path())[0]).unwrap();
    for secret in coin::deal(&four(), &SEED).1 {
        let encoded = secret.encode();
        let share = encoded.as_ref().last_chunk::<32>().unwrap();
        assert!(!bytes.windows(32).any(|window| window == share));
    }
}
