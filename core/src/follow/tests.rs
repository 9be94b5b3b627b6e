use std::prelude::rust_2024::*;
use std::vec;

use super::*;
use crate::ordering::{Alarm, Commit, Config, Params, Record, Vertex};
use crate::proof::{Book, SigningKey, Statement, milestone};
use crate::trust::{Formula, Trust};
use crate::{CommitIndex, NodeId, NodeSet, Round, Slot};

fn config() -> Config {
    let mut params = Params::fast_lane();
    (params.max_vertex_bytes, params.max_transaction_bytes) = (100, 90);
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    Config::with_predictable_coin_for_simulation(trust, params).unwrap()
}

fn key(node: u16) -> SigningKey {
    SigningKey::from_seed(&[node as u8; 32])
}

fn setup(threshold: usize, nodes: &[u16], sources: usize) -> Setup {
    let formula = Formula::of(threshold, nodes.iter().copied().map(NodeId)).unwrap();
    let keys = (0..4).map(|node| key(node).public_key());
    Setup::new(config(), keys, formula, sources as u16).unwrap()
}

fn three_of_four(sources: usize) -> Follower {
    Follower::new(setup(3, &[0, 1, 2, 3], sources), CommitIndex(0))
}

/// What a voter or a follower keeps.
#[derive(Clone, Default)]
struct Kept {
    commits: Vec<Commit>,
    book: Book,
}

/// A history in which `signers` have signed each milestone and the end.
fn history(length: u64, payload: u8, signers: &[u16]) -> Kept {
    let (mut kept, network) = (Kept::default(), config().digest());
    for index in (0..length).map(CommitIndex) {
        let vertex = |author| {
            let slot = Slot::new(Round(index.0 + 1), NodeId(author));
            Vertex::new(
                slot,
                NodeSet::new(),
                vec![],
                [&[payload; 90][..]].into_iter(),
            )
        };
        let previous = kept.commits.last().map_or(network, Commit::digest);
        let commit = Commit::new(index, previous, (0..3).map(vertex).collect()).unwrap();
        let statement = Statement::of(network, commit.summary());
        for &node in signers
            .iter()
            .filter(|_| index == milestone(index) || index.0 + 1 == length)
        {
            kept.book
                .add(statement.signed_by(NodeId(node), key(node).sign(&statement)));
        }
        kept.commits.push(commit);
    }
    kept
}

fn honest() -> Kept {
    history(200, 1, &[0, 1, 2, 3])
}

/// Returns after how many ticks the answer comes, if at all.
type Conduct = fn(&mut Answer) -> Option<u32>;

const PROMPT: Conduct = |_| Some(1);

#[derive(Default)]
struct Outcome {
    kept: Kept,
    records: Vec<Record>,
    others: Vec<Action>,
    /// When the last commit came.
    ticks: u32,
}

fn run(follower: &mut Follower, sources: &[(&Kept, Conduct)], ticks: u32) -> Outcome {
    let (mut outcome, mut pending, config) = (Outcome::default(), Vec::new(), config());
    for now in 0..ticks {
        let due: Vec<(u32, Event)> = pending.extract_if(.., |(at, _)| *at <= now).collect();
        let events = due.into_iter().map(|(_, event)| event).chain([Event::Tick]);
        for action in events.flat_map(|event| follower.step(event)) {
            match action {
                Action::Ask(id, question) => {
                    let (Kept { commits, book }, conduct) = sources[usize::from(id.0)];
                    let next = commits.last().map_or(CommitIndex(0), |c| c.index().next());
                    let question = Question::decode(&question.encode()).unwrap();
                    let Ok(mut answer) = question.answer(&config, &commits[..], next, book);
                    let delay = conduct(&mut answer);
                    let answer = Answer::decode(&answer.encode()).unwrap();
                    pending.extend(delay.map(|delay| (now + delay, Event::Answered(id, answer))));
                }
                Action::Store(record) => outcome.records.push(record),
                Action::Commit(commit) => {
                    outcome.kept.commits.push(commit);
                    outcome.ticks = now;
                }
                Action::Keep(attestation) => outcome.kept.book.add(attestation),
                other => outcome.others.push(other),
            }
        }
    }
    outcome
}

#[test]
fn a_follower_and_its_own_follower_have_exactly_the_voters_log() {
    let voter = honest();
    let first = run(&mut three_of_four(1), &[(&voter, PROMPT)], 30);
    assert_eq!(
        (&first.kept.commits, first.others),
        (&voter.commits, vec![])
    );
    // One name alone is no admissible formula, and all four are more than its source needed.
    for setup in [setup(1, &[2], 1), setup(4, &[0, 1, 2, 3], 1)] {
        let second = run(
            &mut Follower::new(setup, CommitIndex(0)),
            &[(&first.kept, PROMPT)],
            30,
        );
        assert_eq!(second.kept.commits, voter.commits);
    }
}

#[test]
fn it_takes_nothing_that_its_own_quorum_has_not_signed() {
    let voter = history(100, 1, &[0, 1, 2]);
    let mut follower = Follower::new(setup(2, &[2, 3], 1), CommitIndex(0));
    let outcome = run(&mut follower, &[(&voter, PROMPT)], 50);
    assert_eq!((outcome.kept.commits, outcome.others), (vec![], vec![]));
    assert!(follower.status().catching_up);
}

#[test]
fn it_starts_at_a_proven_commit_and_recovers_from_any_prefix_of_its_log() {
    let (voter, setup) = (honest(), setup(3, &[0, 1, 2, 3], 1));
    let mut follower = Follower::new(setup.clone(), CommitIndex(185));
    let whole = run(&mut follower, &[(&voter, PROMPT)], 10);
    assert_eq!(whole.kept.commits, voter.commits[185..]);
    for length in 1..=whole.records.len() {
        let records = whole.records[..length].to_vec();
        let mut restarted = Follower::recover(setup.clone(), records).unwrap();
        let made = (length - 1) / 4;
        assert_eq!(
            run(&mut restarted, &[(&voter, PROMPT)], 10).kept.commits,
            voter.commits[185 + made..]
        );
    }
    let restarted = Follower::recover(setup, follower.snapshot()).unwrap();
    assert_eq!(restarted.status().next_commit, CommitIndex(200));
}

#[test]
fn a_source_that_lies_is_blamed_and_left() {
    let voter = honest();
    let lies: [(Conduct, Lie); 2] = [
        (
            |answer| {
                answer.vertices.reverse();
                Some(1)
            },
            Lie::FalseVertex,
        ),
        (
            |answer| {
                let forged = history(3, 2, &[0]);
                let alone = Formula::of(1, [NodeId(0)]).unwrap();
                let first = CommitIndex(0);
                let Ok(proof) = crate::proof::prove(
                    config().digest(),
                    &forged.commits[..],
                    &forged.book,
                    first,
                    &alone,
                );
                answer.proofs = vec![proof.unwrap().encode().into()];
                Some(1)
            },
            Lie::FalseProof,
        ),
    ];
    for (conduct, lie) in lies {
        let outcome = run(
            &mut three_of_four(2),
            &[(&voter, conduct), (&voter, PROMPT)],
            40,
        );
        assert_eq!(outcome.kept.commits, voter.commits);
        assert_eq!(
            outcome.others,
            [
                Action::Blame(SourceId(0), lie),
                Action::Switched(SourceId(1))
            ]
        );
    }
}

#[test]
fn a_source_that_is_slow_silent_or_boastful_costs_a_few_periods() {
    let voter = history(1000, 1, &[0, 1, 2]);
    let alone = run(&mut three_of_four(1), &[(&voter, PROMPT)], 200).ticks;
    let conducts: [Conduct; 4] = [
        |_| None,
        |_| Some(50),
        |answer| {
            answer.vertices.truncate(1);
            Some(1)
        },
        |answer| {
            *answer = Answer::default();
            answer.head.next = CommitIndex(u64::MAX);
            Some(1)
        },
    ];
    for (case, conduct) in conducts.into_iter().enumerate() {
        let outcome = run(
            &mut three_of_four(2),
            &[(&voter, conduct), (&voter, PROMPT)],
            400,
        );
        assert_eq!(outcome.kept.commits, voter.commits);
        assert!(
            outcome.ticks <= alone + 7 * 10,
            "{case}: {} against {alone}",
            outcome.ticks
        );
    }
}

#[test]
fn what_it_cannot_mend_raises_one_alarm() {
    let mut pruned = honest();
    pruned.commits.drain(..50);
    let behind = Alarm::BehindRetention {
        needed: CommitIndex(0),
        first_kept: CommitIndex(50),
    };
    let outcome = run(&mut three_of_four(1), &[(&pruned, PROMPT)], 200);
    assert_eq!(outcome.others, [Action::Alarm(behind)]);

    let mut follower = three_of_four(1);
    run(&mut follower, &[(&history(10, 2, &[0, 1, 2]), PROMPT)], 11);
    let outcome = run(&mut follower, &[(&honest(), PROMPT)], 200);
    assert_eq!(
        outcome.others,
        [Action::Alarm(Alarm::Diverged(CommitIndex(10)))]
    );
}
