use std::prelude::rust_2024::*;
use std::vec;

use super::*;
use crate::ordering::{Alarm, Checkpoint, Commit, Config, Params, Record, Vertex};
use crate::proof::{AttestationPool, Attestations, SigningKey, Statement, milestone};
use crate::trust::{Formula, Trust};
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot, wire};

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

/// The first record of a log that goes on from `next`.
fn checkpoint(next: u64, previous: Digest) -> Record {
    let start = Checkpoint::bare(config().digest(), FOLLOWER, CommitIndex(next), previous);
    Record::Checkpoint(start.into())
}

fn from_the_start(setup: Setup) -> Follower {
    Follower::recover(setup, [checkpoint(0, config().digest())]).unwrap()
}

fn three_of_four(sources: usize) -> Follower {
    from_the_start(setup(3, &[0, 1, 2, 3], sources))
}

/// What a voter or a follower keeps.
#[derive(Clone, Default)]
struct Kept {
    commits: Vec<Commit>,
    book: AttestationPool,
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
                    let question: Question =
                        wire::decode_canonical(&wire::encode(&question)).unwrap();
                    let Ok(mut answer) =
                        question.answer_within(usize::MAX, &config, &commits[..], next, book);
                    let delay = conduct(&mut answer);
                    let answer = wire::decode::<Answer>(&wire::encode(&answer)).unwrap();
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
        let second = run(&mut from_the_start(setup), &[(&first.kept, PROMPT)], 30);
        assert_eq!(second.kept.commits, voter.commits);
    }
}

#[test]
fn it_takes_nothing_that_its_own_quorum_has_not_signed() {
    let voter = history(100, 1, &[0, 1, 2]);
    let mut follower = from_the_start(setup(2, &[2, 3], 1));
    let outcome = run(&mut follower, &[(&voter, PROMPT)], 50);
    assert_eq!((outcome.kept.commits, outcome.others), (vec![], vec![]));
    assert!(follower.is_catching_up());
}

#[test]
fn it_starts_at_a_proven_commit_and_recovers_from_any_prefix_of_its_log() {
    let (voter, setup) = (honest(), setup(3, &[0, 1, 2, 3], 1));
    let start = checkpoint(185, UNKNOWN);
    let mut follower = Follower::recover(setup.clone(), [start.clone()]).unwrap();
    let whole = run(&mut follower, &[(&voter, PROMPT)], 10);
    assert_eq!(whole.kept.commits, voter.commits[185..]);
    for length in 0..=whole.records.len() {
        let records = [start.clone()]
            .into_iter()
            .chain(whole.records[..length].to_vec());
        let mut restarted = Follower::recover(setup.clone(), records).unwrap();
        let made = length / 4;
        assert_eq!(
            run(&mut restarted, &[(&voter, PROMPT)], 10).kept.commits,
            voter.commits[185 + made..]
        );
    }
    let snapshot = checkpoint(200, voter.commits[199].digest());
    let restarted = Follower::recover(setup, [start, snapshot]).unwrap();
    assert_eq!(restarted.next_commit(), CommitIndex(200));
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

#[test]
fn a_trickle_does_not_hold_it_from_a_source_whose_answers_take_over_a_period() {
    let voter = history(1500, 1, &[0, 1, 2]);
    let distant: Conduct = |_| Some(15);
    let trickle: Conduct = |answer| {
        answer.vertices.truncate(1);
        Some(4)
    };
    let alone = run(&mut three_of_four(1), &[(&voter, distant)], 900);
    assert_eq!(alone.kept.commits.len(), 1500);
    for conducts in [[trickle, distant], [distant, trickle]] {
        let sources = conducts.map(|conduct| (&voter, conduct));
        let outcome = run(&mut three_of_four(2), &sources, alone.ticks + 5 * 10);
        assert_eq!(outcome.kept.commits.len(), 1500);
    }
}

#[test]
fn a_boast_alone_never_takes_it_from_its_source() {
    let voter = honest();
    let boast: Conduct = |answer| {
        *answer = Answer::default();
        answer.head.next = CommitIndex(u64::MAX);
        Some(1)
    };
    let mut follower = three_of_four(2);
    let outcome = run(&mut follower, &[(&voter, PROMPT), (&voter, boast)], 200);
    assert_eq!(outcome.others, []);
    assert!(!follower.is_catching_up());
}

#[test]
fn a_source_that_was_away_is_used_as_soon_as_it_is_back() {
    let (voter, mut follower) = (honest(), three_of_four(2));
    let empty = |id| Event::Answered(SourceId(id), Answer::default());
    for _ in 0..200 {
        for event in [Event::Tick, Event::Failed(SourceId(0)), empty(1)] {
            follower.step(event);
        }
    }
    let sources = [(&voter, PROMPT), (&Kept::default(), PROMPT)];
    assert_eq!(run(&mut follower, &sources, 50).kept.commits.len(), 200);
}

#[test]
fn it_can_prove_its_commits_although_the_voters_never_sign_the_same_one() {
    let (all, network) = (history(30, 1, &[]), config().digest());
    let (mut voter, mut kept) = (Kept::default(), Kept::default());
    let mut follower = three_of_four(1);
    for (index, commit) in all.commits.iter().enumerate() {
        let (node, statement) = (index as u16 % 3, Statement::of(network, commit.summary()));
        voter.commits.push(commit.clone());
        let signed = statement.signed_by(NodeId(node), key(node).sign(&statement));
        voter.book.add(signed);
        if index % 3 < 2 {
            continue;
        }
        let mut actions = follower.step(Event::Tick);
        while !actions.is_empty() {
            match actions.remove(0) {
                Action::Ask(id, question) => {
                    let next = commit.index().next();
                    let Ok(answer) = question.answer_within(
                        usize::MAX,
                        &config(),
                        &voter.commits[..],
                        next,
                        &voter.book,
                    );
                    actions.extend(follower.step(Event::Answered(id, answer)));
                }
                Action::Commit(commit) => kept.commits.push(commit),
                Action::Keep(attestation) => kept.book.add(attestation),
                _ => {}
            }
        }
    }
    assert_eq!(kept.commits, all.commits[..28]);
    let second = run(&mut three_of_four(1), &[(&kept, PROMPT)], 10);
    assert_eq!(second.kept.commits.len(), 26);
}

#[test]
fn a_signature_of_a_commit_that_the_source_cannot_read_yet_voids_no_proof() {
    let mut voter = history(10, 1, &[0, 1, 2]);
    let ahead = history(12, 1, &[0, 3]).book;
    for attestation in ahead.within(CommitIndex(0)..=milestone(CommitIndex(0))) {
        voter.book.add(attestation);
    }
    let outcome = run(&mut three_of_four(1), &[(&voter, PROMPT)], 10);
    assert_eq!(outcome.kept.commits.len(), 10);
}

/// One commit of these vertices, which all have signed.
fn signed(vertices: Vec<Vertex>) -> Kept {
    let (mut kept, network) = (Kept::default(), config().digest());
    let commit = Commit::new(CommitIndex(0), network, vertices).unwrap();
    let statement = Statement::of(network, commit.summary());
    for node in 0..4 {
        kept.book
            .add(statement.signed_by(NodeId(node), key(node).sign(&statement)));
    }
    kept.commits.push(commit);
    kept
}

fn with_weak_edges(round: u64, author: u16, edges: usize) -> Vertex {
    let slot = Slot::new(Round(round), NodeId(author));
    let weak = vec![(Round(1), NodeSet::new()); edges];
    Vertex::new(slot, NodeSet::new(), weak, [].into_iter())
}

#[test]
fn a_lying_quorum_cannot_hand_it_slots_that_no_commit_has() {
    let cases: [&[(u64, u16)]; 4] = [&[(1, 4)], &[(0, 0)], &[(1, 0), (1, 0)], &[(2, 0), (1, 0)]];
    for slots in cases {
        let vertices = slots.iter().map(|&(r, a)| with_weak_edges(r, a, 0));
        let liars = signed(vertices.collect());
        let outcome = run(&mut three_of_four(1), &[(&liars, PROMPT)], 5);
        let diverged = Action::Alarm(Alarm::Diverged(CommitIndex(0)));
        assert_eq!(outcome.others, [diverged], "{slots:?}");
        assert_eq!(outcome.kept.commits, []);
    }
}

#[test]
fn an_answer_has_a_bounded_number_of_edges_and_a_correct_one_keeps_to_that() {
    let vertices: Vec<_> = (1..=40).map(|r| with_weak_edges(r, 0, 4096)).collect();
    let greedy = Answer {
        vertices: vertices.clone(),
        ..Answer::default()
    };
    assert!(wire::decode::<Answer>(&wire::encode(&greedy)).is_err());

    let question = Question::Commits {
        formula: Formula::of(1, [NodeId(0)]).unwrap(),
        lacking: (CommitIndex(0), 0),
        proven_until: CommitIndex(1),
        wants_proofs: false,
    };
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let roomy = Config::with_predictable_coin_for_simulation(trust, Params::fast_lane()).unwrap();
    let Kept { commits, book } = signed(vertices);
    let Ok(answer) =
        question.answer_within(usize::MAX, &roomy, &commits[..], CommitIndex(1), &book);
    assert!(answer.has_news());
    assert_eq!(wire::decode::<Answer>(&wire::encode(&answer)), Ok(answer));
}

#[test]
fn several_slow_boasters_cost_a_few_periods_each() {
    let voter = history(1000, 1, &[0, 1, 2]);
    let alone = run(&mut three_of_four(1), &[(&voter, PROMPT)], 200).ticks;
    // It tells its head at once, and sends one vertex just before the follower would give up.
    let tardy: Conduct = |answer| {
        answer.head.next = CommitIndex(u64::MAX);
        answer.vertices.truncate(1);
        Some(if answer.has_news() { 55 } else { 1 })
    };
    let sources = [tardy, tardy, tardy, tardy, PROMPT].map(|conduct| (&voter, conduct));
    let outcome = run(&mut three_of_four(5), &sources, alone + 4 * 6 * 10);
    assert_eq!(outcome.kept.commits.len(), 1000);
}

#[test]
fn a_trickle_of_summaries_does_not_hold_it_on_the_way_back_from_the_end_of_an_epoch() {
    let voter = history(1500, 1, &[]);
    let pinned = |sources| {
        let (mut follower, last) = (three_of_four(sources), &voter.commits[1499]);
        follower.pin(last.index(), last.digest());
        follower
    };
    let distant: Conduct = |_| Some(5);
    let trickle: Conduct = |answer| {
        answer.summaries = Vec::from_iter(answer.summaries.pop());
        answer.vertices.clear();
        Some(4)
    };
    let alone = run(&mut pinned(1), &[(&voter, distant)], 400);
    assert_eq!(alone.kept.commits.len(), 1500);
    let sources = [(&voter, trickle), (&voter, distant)];
    let outcome = run(&mut pinned(2), &sources, alone.ticks + 10 * 10);
    assert_eq!(outcome.kept.commits.len(), 1500);
}
