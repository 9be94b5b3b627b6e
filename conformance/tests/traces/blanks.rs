//! A trace without its transactions replays as a full one does, and gives none of them away.

use std::fs;

use kith_conformance::{NetworkKind, Scenario};
use kith_core::ordering::{Action, Config, Event, Message, Params, Record, Setup, Vertex};
use kith_core::{Fault, NodeId, Round, Slot};
use kith_trace::{Compare, Options, Recorder, Trace};
use tempfile::tempdir;

use crate::outputs::replay_tuned;
use crate::support::{four, parts, record_bare, under_attack, wrapped};

fn options(full: bool) -> Options {
    let mut options = Options::for_simulation();
    options.full = full;
    options
}

#[test]
fn runs_under_attack_replay_as_their_full_traces_do() {
    let (mut restarts, mut caught_up, mut requeued) = (0, 0, 0);
    let short_sighted = (0..3).map(|seed| {
        let mut scenario = Scenario::new(four());
        (scenario.seed, scenario.transactions) = (seed, 60);
        scenario.params.horizon_rounds = 4;
        scenario
    });
    for mut scenario in (0..4).map(under_attack).chain(short_sighted) {
        (scenario.network, scenario.restarts) = (NetworkKind::Hostile, true);
        let dirs = [tempdir().unwrap(), tempdir().unwrap()];
        let (report, full) = record_bare(&scenario, dirs[0].path(), &options(true));
        let (_, blank) = record_bare(&scenario, dirs[1].path(), &options(false));
        requeued += report.coverage["requeued_vertices"];
        for (full, blank) in full.iter().zip(&blank) {
            let (full, mut blank) = (full.summarise().unwrap(), blank.summarise().unwrap());
            assert_eq!(blank.replay.divergence, None, "seed {}", scenario.seed);
            assert_eq!(blank.replay.full_parts, 0);
            blank.replay.full_parts = blank.replay.parts;
            assert_eq!(full, blank);
            (restarts, caught_up) = (restarts + full.restarts, caught_up + full.caught_up);
        }
        blank.first().map(replay_tuned);
    }
    assert!(restarts > 0 && caught_up > 0 && requeued > 0);
}

#[test]
fn its_size_does_not_follow_that_of_the_transactions() {
    let (dir, mut scenario) = (tempdir().unwrap(), Scenario::new(four()));
    (scenario.transactions, scenario.transaction_bytes) = (40, 100_000);
    scenario.network = NetworkKind::Lockstep;
    record_bare(&scenario, dir.path(), &options(false));
    let part = fs::metadata(&parts(&dir.path().join("n1"))[0]).unwrap();
    assert!(part.len() < 100_000, "{}", part.len());
}

#[test]
fn a_core_that_proposes_other_sizes_diverges() {
    let dir = tempdir().unwrap();
    let (_, traces) = record_bare(&Scenario::new(four()), dir.path(), &options(false));
    let mut subject = wrapped(|orderer, event, actions| match event {
        Event::Submit(transaction) => {
            orderer.step_into(Event::Submit(transaction.slice(1..)), &mut Vec::new());
            actions.push(Action::Store(Record::Transaction(transaction)));
        }
        event => orderer.step_into(event, actions),
    });
    let report = traces[0].replay_with(Compare::Actions, &mut subject);
    let divergence = report.unwrap().divergence.unwrap();
    let proposes = |side: &[String]| side.iter().any(|line| line.contains("proposed"));
    assert!(
        proposes(&divergence.recorded) && proposes(&divergence.replayed),
        "{divergence}"
    );
}

/// Steps in vertices that come too early, so that one flush judges them all.
fn judge_in_one_step(recorder: &mut Recorder, transactions: [&str; 3]) -> Vec<Action> {
    let config = Config::with_predictable_coin_for_simulation(four(), Params::fixed_anchors());
    let setup = Setup::without_secret(config.unwrap(), NodeId(0)).unwrap();
    let mut node = recorder.new_orderer(setup.with_rule(|bytes| !bytes.starts_with(b"bad")));
    let early = (1..).map(NodeId).zip(transactions).map(|(from, text)| {
        let (slot, strong) = (Slot::new(Round(65), from), four().nodes().clone());
        let vertex = Vertex::new(slot, strong, Vec::new(), [text.as_bytes()].into_iter());
        let message = Message::Vertex(vertex);
        Event::Message { from, message }
    });
    let own = ["bad secret", "own secret"].map(|text| Event::Submit(text.into()));
    let mut judging = Vec::new();
    for event in early.chain(own).chain([Event::Flush, Event::Flush]) {
        let mut actions = Vec::new();
        recorder.step(&mut node, event, &mut actions);
        if actions.iter().any(|a| matches!(a, Action::Blame { .. })) {
            judging = actions;
        }
    }
    judging
}

#[test]
fn a_step_that_refused_only_some_vertices_replays() {
    for full in [true, false] {
        let dir = tempdir().unwrap();
        let mut recorder = Recorder::open(&dir, options(full)).unwrap();
        let actions = judge_in_one_step(&mut recorder, ["a secret", "bad secret", "the secret"]);
        recorder.finish().unwrap();
        let (peer, fault) = (NodeId(2), Fault::RefusedTransaction);
        assert!(actions.contains(&Action::Blame { peer, fault }));
        let is_echoed = |action: &&Action| matches!(action, Action::Store(Record::Echoed(_)));
        assert_eq!(actions.iter().filter(is_echoed).count(), 2);

        let trace = Trace::open(&dir).unwrap();
        assert_eq!(trace.replay(Compare::Actions).unwrap().divergence, None);
        let bytes = fs::read(&parts(dir.path())[0]).unwrap();
        let secrets = bytes.windows(6).filter(|word| word == b"secret").count();
        assert_eq!(secrets, if full { 5 } else { 0 });
        let mut lines = Vec::new();
        trace.write_events(&mut lines).unwrap();
        let bare = r#"{"bytes":10,"type":"submit"}"#;
        assert_eq!(String::from_utf8(lines).unwrap().contains(bare), !full);
    }
}
