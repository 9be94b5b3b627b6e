//! Traces of a network that changes replay, and give away neither a secret nor a transaction.

use std::fs;
use std::path::Path;

use kith_conformance::suite::Recording;
use kith_core::coin::{self, CoinSecret};
use kith_core::epochs::{
    Action, Amendment, Card, ChangeRequest, Epoch, Epochs, Event, NamedFormula, OwnChange,
    Settings, Standing,
};
use kith_core::ordering::{self, Config, Orderer, Params, Record, RecoverError};
use kith_core::proof::SigningKey;
use kith_core::{Bytes, Digest, NodeId, Wave};
use kith_memory::{Cluster, Host};
use kith_memory::{Time, network::Random};
use kith_trace::{Compare, Options, Recorder, Subject, Trace, check_agreement};
use tempfile::tempdir;

use crate::support::{four, parts};

const NAMES: [&str; 5] = ["n1", "n2", "n3", "n4", "n5"];
const PAYLOAD: &str = "confidential";
/// The sixth is the one that `n2` changes to.
const KEYS: usize = 6;

fn seed_of(key: usize) -> [u8; 32] {
    Digest::of(&key.to_le_bytes()).0
}

fn key(key: usize) -> SigningKey {
    SigningKey::from_seed(&seed_of(key))
}

fn card(host: usize) -> Card {
    Card::new(NAMES[host], "host:1", &key(host))
}

/// A network of the first release, with its dealer's secrets.
fn released() -> (Epoch, Vec<CoinSecret>) {
    let (public, secrets) = coin::deal(&four(), &[7; 32]);
    let config = Config::new(four(), public, Params::fixed_anchors()).unwrap();
    let keys = (0..4).map(|host| key(host).public_key());
    (Epoch::released(&config, keys).unwrap(), secrets)
}

fn options(full: bool, max_bytes: u64) -> Options {
    let mut options = Options::for_simulation();
    (options.full, options.max_bytes) = (full, max_bytes);
    options
}

struct Run {
    world: Cluster<Random>,
    /// Each coin secret that a node has had.
    secrets: Vec<CoinSecret>,
}

impl Run {
    /// Keeps all under load until `n1` and `n2` are in the epoch with this number, and a little longer.
    fn reach(&mut self, number: u64) {
        let world = &mut self.world;
        let mut turns_after = 0..3;
        while (0..2).any(|host| world.machine(NodeId(host)).epoch().number() < number)
            || turns_after.next().is_some()
        {
            assert!(world.now() < Time::delays(20_000), "epoch {number}");
            for host in world.hosts() {
                let text = format!("{PAYLOAD} {} at {}", host.0, world.now().0);
                world.submit(host, text.into());
            }
            world.run_until(world.now() + Time::delays(20));
        }
        let epoch = world.machine(NodeId(0)).epoch();
        for (holder, _) in epoch.seats().filter(|_| number > 0) {
            let joint = epoch.joint_key().unwrap();
            let unseal = |tried| joint.unseal(epoch.trust(), holder, &key(tried));
            self.secrets.extend((0..KEYS).find_map(unseal));
        }
    }

    fn approve(&mut self, amendment: &Amendment) {
        for host in self.world.hosts() {
            self.world
                .wish(host, ChangeRequest::Approve(amendment.clone()));
        }
    }
}

/// An even seed founds a network, and an odd one upgrades a released one. Then `n5` takes the place
/// of `n4`, `n1` restarts, `n2` changes its key, and `n3` gives up its log and is renewed.
fn record(seed: u64, into: &Path, options: &Options) -> (Run, Vec<Trace>) {
    let (genesis, secrets) = match seed % 2 {
        0 => {
            let genesis = Epoch::genesis(&four(), &[0, 1, 2, 3].map(card), Params::fast_lane());
            (genesis.unwrap(), Vec::new())
        }
        _ => released(),
    };
    let mut settings = kith_memory::Options::default();
    (settings.seed, settings.longest_job) = (seed, Time::delays(2));
    let (recording, mut world) = (
        Recording::open(into, &NAMES, options).unwrap(),
        Cluster::new(Random::new(seed), (), settings),
    );
    for (position, name) in NAMES.into_iter().enumerate() {
        let mut host = Host::new(genesis.clone(), key(position));
        if let Some(secret) = secrets.get(position) {
            host.keyring = host.keyring.with_dealt_secret(secret.clone());
        }
        host.conduct = recording.conduct(name);
        let host = world.add(host);
        world.set_date(host, 1_800_000_000_000);
    }
    let mut run = Run { world, secrets };
    if seed % 2 == 1 {
        run.reach(0);
        let mut settings = Settings::default();
        settings.fast_lane = Some(true);
        run.approve(&Amendment::default().with_settings(settings));
    }
    run.reach(1);

    // The leaver is off with a transaction in its queue, and so returns it.
    for _ in 0..2 {
        run.world.submit(NodeId(3), PAYLOAD.into());
    }
    run.world.crash(NodeId(3));
    let formula = NamedFormula::threshold(3, &["n1", "n2", "n3", "n5"]).unwrap();
    let replaces = Amendment::default().with_node(card(4), formula.clone());
    let trusting =
        |amendment: Amendment, name: &&str| amendment.with_formula(name, formula.clone());
    run.approve(
        &NAMES[..3]
            .iter()
            .fold(replaces.without_node("n4"), trusting),
    );
    run.world
        .run_until(run.world.now() + Time::delays(10 + 3 * (seed % 16)));
    run.world.restart(NodeId(0)).unwrap();
    run.reach(2);
    run.world.restart(NodeId(3)).unwrap();

    let mut change = OwnChange::default();
    change.key = Some(key(5).public_key());
    run.world.add_key(NodeId(1), key(5));
    run.world.wish(NodeId(1), ChangeRequest::Change(change));
    run.reach(3);

    run.world.submit(NodeId(2), PAYLOAD.into());
    run.world.rejoin(NodeId(2)).unwrap();
    run.reach(4);
    recording.finish().unwrap();
    (
        run,
        NAMES
            .map(|name| Trace::open(into.join(name)).unwrap())
            .into(),
    )
}

fn holds(directory: &Path, wanted: &[u8]) -> bool {
    let files = NAMES.iter().flat_map(|name| parts(&directory.join(name)));
    let mut files = files.map(|part| fs::read(part).unwrap());
    files.any(|bytes| {
        bytes
            .windows(wanted.len())
            .any(|found| found[0] == wanted[0] && found == wanted)
    })
}

/// An `Epochs` that is stepped by a function of the test's.
struct Wrapped<F>(F);

impl<F: FnMut(&mut Epochs, Event, &mut Vec<Action>)> Subject for Wrapped<F> {
    fn start(&mut self, _: ordering::Setup, _: Vec<Record>) -> Result<(), RecoverError> {
        unreachable!("the trace is not an orderer's")
    }

    fn supply_own_share(&mut self, _: Wave, _: Bytes) {}

    fn step(&mut self, _: ordering::Event, _: &mut Vec<ordering::Action>) {}

    fn step_epochs(&mut self, node: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        self.0(node, event, actions);
    }
}

/// Proposes the moment it has a quorum.
fn eager() -> impl Subject {
    Wrapped(|node: &mut Epochs, event, actions: &mut Vec<Action>| {
        node.step_into(event, actions);
        node.step_into(Event::Flush, actions);
    })
}

#[test]
fn each_kind_of_change_replays_without_secrets_or_transactions() {
    let dir = tempdir().unwrap();
    let (run, traces) = record(0, dir.path(), &options(false, u64::MAX));
    let summaries: Vec<_> = traces.iter().map(|t| t.summarise().unwrap()).collect();
    for (summary, name) in summaries.iter().zip(NAMES) {
        assert_eq!(summary.replay.divergence, None);
        assert_eq!((&*summary.replay.node, summary.faults.len()), (name, 0));
    }
    let standings =
        |host: usize| Vec::from_iter(summaries[host].epochs.iter().filter_map(|e| e.standing));
    assert_eq!(standings(0), [Standing::Voter; 5]);
    assert!(standings(2)[3] != Standing::Voter && standings(2)[4] == Standing::Voter);
    assert_eq!(standings(3).last(), Some(&Standing::Left));
    assert_eq!(standings(4)[0], Standing::Follower);
    assert_eq!(summaries[4].epochs[4].nodes, ["n1", "n2", "n3", "n5"]);
    assert!(summaries[0].restarts == 1 && summaries[3].returned > 0);
    let commits = run.world.commits(NodeId(1));
    assert_eq!(summaries[1].replay.commits, commits.len() as u64);
    let agreement = check_agreement(&traces).unwrap();
    assert!(agreement.conflict.is_none() && agreement.shared > 20);

    assert!(!holds(dir.path(), PAYLOAD.as_bytes()));
    assert_holds_no_secret(dir.path(), &run);
}

fn assert_holds_no_secret(directory: &Path, run: &Run) {
    assert!(holds(directory, &key(5).public_key().0));
    assert!((0..KEYS).all(|key| !holds(directory, &seed_of(key))));
    assert!(run.secrets.len() >= 16);
    for secret in &run.secrets {
        let encoded = secret.encode();
        assert!(!holds(
            directory,
            encoded.as_ref().last_chunk::<32>().unwrap()
        ));
    }
}

#[test]
fn an_upgrade_replays_from_any_part_of_a_full_trace() {
    let dir = tempdir().unwrap();
    let (run, _) = record(1, dir.path(), &options(true, ROTATING_BYTES));
    assert!(holds(dir.path(), PAYLOAD.as_bytes()));
    assert_holds_no_secret(dir.path(), &run);
    let parts = NAMES.map(|name| parts(&dir.path().join(name))).concat();
    assert!(parts.len() > 12, "{parts:?}");
    for part in parts {
        for compare in [Compare::Actions, Compare::Outputs] {
            let report = Trace::open(&part).unwrap().replay(compare).unwrap();
            assert_eq!((report.divergence, report.breaks), (None, vec![]));
        }
    }
}

/// Each node begins a few parts, in the middle of changes too.
const ROTATING_BYTES: u64 = 240_000;

#[test]
fn a_tuned_core_reproduces_the_commits_and_one_that_never_crosses_does_not() {
    let trace = crate::support::case("epochs");
    let by_actions = trace.replay_with(Compare::Actions, &mut eager()).unwrap();
    assert!(by_actions.divergence.is_some());
    let by_outputs = trace.replay_with(Compare::Outputs, &mut eager()).unwrap();
    assert!(by_outputs.divergence.is_none() && by_outputs.steered > 0);

    let mut deaf = Wrapped(|node: &mut Epochs, event, actions: &mut Vec<Action>| {
        if !matches!(&event, Event::Message { message, .. } if matches!(message, kith_core::epochs::Message::Control(_)))
        {
            node.step_into(event, actions);
        }
    });
    let report = trace.replay_with(Compare::Outputs, &mut deaf).unwrap();
    assert_eq!(
        report.divergence.unwrap().replayed,
        ["the core does not enter epoch 1"]
    );
}

#[test]
fn the_parts_of_an_epochs_go_on_from_those_of_an_orderer() {
    let (dir, (genesis, secrets)) = (tempdir().unwrap(), released());
    let mut recorder = Recorder::open(&dir, Options::default()).unwrap();
    let setup = ordering::Setup::new(genesis.config().clone(), secrets[2].clone()).unwrap();
    let mut orderer: Orderer = recorder.new_orderer(setup);
    recorder.step(
        &mut orderer,
        ordering::Event::Submit(PAYLOAD.into()),
        &mut Vec::new(),
    );
    let setup = Host::new(genesis, key(2)).setup;
    let mut node = Epochs::recover(setup, orderer.snapshot()).unwrap();
    recorder.restart_epochs(&mut node);
    recorder.step(&mut node, Event::Flush, &mut Vec::new());
    recorder.finish().unwrap();

    let summary = Trace::open(&dir).unwrap().summarise().unwrap();
    assert_eq!((summary.replay.divergence, summary.replay.parts), (None, 2));
    assert_eq!(
        (&*summary.replay.node, summary.rounds),
        ("n3", Some((1, 1)))
    );
}

#[test]
#[ignore = "long: cargo test -p kith-conformance --test traces -- --ignored"]
fn many_runs_across_epochs_replay_by_actions_and_by_outputs() {
    let mut divergences = Vec::new();
    for seed in 0..12 {
        let dir = tempdir().unwrap();
        let max_bytes = [u64::MAX, ROTATING_BYTES, 2 * ROTATING_BYTES][seed as usize % 3];
        for trace in record(seed, dir.path(), &options(seed % 4 < 2, max_bytes)).1 {
            let reports = [
                trace.replay(Compare::Actions),
                trace.replay(Compare::Outputs),
                trace.replay_with(Compare::Outputs, &mut eager()),
            ];
            for (how, report) in reports.into_iter().enumerate() {
                let divergence = report.unwrap().divergence;
                divergences.extend(divergence.map(|at| format!("seed {seed}, way {how}: {at}")));
            }
        }
    }
    assert!(divergences.is_empty(), "{}", divergences.join("\n"));
}
