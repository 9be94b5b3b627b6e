//! Starting from a log, and resuming from a snapshot.

use kith_core::epochs::{Amendment, Control, Epochs, Event, Nonce, Standing};
use kith_core::ordering::{Params, Record, RecoverError};

use super::ending::{closed, without_d};
use super::{at_rest, at_rest_with, founded};
use crate::changes::released;
use crate::data::horizon;
use crate::network::Network;
use crate::node::{Node, card_of, of};

fn recover(node: &Node, records: &[Record]) -> Result<Epochs, RecoverError> {
    Epochs::recover(node.setup(Nonce([9; 16])), records.iter().cloned())
}

/// In epoch 1, after some commits. The node x follows.
fn crossed() -> Network {
    let mut network = at_rest("abcd");
    network.join("x", of(3, "abcd"), "a");
    network.approve("abcd", &horizon(64));
    network.reach(1);
    network.approve("a", &horizon(32));
    network.run_ticks(4);
    network
}

#[test]
fn every_prefix_of_a_log_recovers_and_a_snapshot_of_it_gives_the_same() {
    let network = crossed();
    for node in [&network["a"], &network["x"]] {
        let commits = |end| {
            node.log[..end]
                .iter()
                .filter(|r| matches!(r, Record::Commit(_)))
                .count()
        };
        let is_torn = |&end: &usize| recover(node, &node.log[..end]).is_err() && end < 4;
        for end in (1..=node.log.len()).skip_while(is_torn) {
            let recovered = recover(node, &node.log[..end]).unwrap();
            assert_eq!(recovered.next_commit().0, commits(end) as u64);
            let snapshot = recovered.snapshot();
            assert_eq!(recover(node, &snapshot).unwrap().snapshot(), snapshot);
        }
        let mut recovered = recover(node, &node.log).unwrap();
        recovered.step(Event::Flush);
        let (after, before) = (recovered.status(), node.machine().status());
        assert_eq!(
            (after.changes, after.wishes),
            (before.changes, before.wishes)
        );
    }
}

#[test]
fn a_log_that_is_ahead_of_its_handovers_tells_the_latest_epoch() {
    let network = crossed();
    let mut setup = network["a"].setup(Nonce([9; 16]));
    setup.latest = setup.genesis.clone();
    let recovered = Epochs::recover(setup, network["a"].log.clone()).unwrap();
    assert_eq!(recovered.setup().latest.number(), 1);
}

#[test]
fn a_snapshot_that_is_cut_short_is_refused() {
    let network = crossed();
    for node in [&network["a"], &network["x"]] {
        let snapshot = node.machine().snapshot();
        for end in 1..snapshot.len() {
            let torn = recover(node, &[&node.log, &snapshot[..end]].concat());
            assert_eq!(
                torn.err(),
                Some(RecoverError::TornSnapshot(node.log.len() as u64))
            );
        }
    }
}

#[test]
fn a_log_of_another_node_or_network_is_refused() {
    let (network, other) = (crossed(), at_rest_with("abcd", Params::fixed_anchors()));
    for log in [network["a"].log.clone(), network["a"].machine().snapshot()] {
        assert_eq!(
            recover(&network["b"], &log).err(),
            Some(RecoverError::WrongNode)
        );
        assert_eq!(
            recover(&other["a"], &log).err(),
            Some(RecoverError::WrongConfig)
        );
        assert_eq!(
            recover(&network["a"], &log[1..]).err(),
            Some(RecoverError::NoCheckpoint)
        );
    }
}

#[test]
fn a_log_with_a_gap_or_a_stray_record_is_refused() {
    let (network, (fork, _)) = (crossed(), without_d());
    let (node, refuses) = (&network["x"], |node, log: &[Record]| {
        assert!(matches!(
            recover(node, log),
            Err(RecoverError::Inconsistent(_))
        ));
    });
    let commits = node
        .log
        .iter()
        .enumerate()
        .filter(|(_, r)| matches!(r, Record::Commit(_)));
    let ends = Vec::from_iter(commits.map(|(position, _)| position + 1));
    for pair in ends[..ends.len() - 1].windows(2) {
        refuses(node, &[&node.log[..pair[0]], &node.log[pair[1]..]].concat());
    }
    for (index, previous) in [(1, 0), (0, 1)] {
        let mut log = node.log[..ends[0]].to_vec();
        if let Some(Record::Commit(summary)) = log.last_mut() {
            summary.index.0 += index;
            summary.previous.0[0] ^= previous;
        }
        refuses(node, &log);
    }
    let mut snapshot = network["a"].machine().snapshot();
    refuses(&network["a"], &[&snapshot, &snapshot[1..2]].concat());
    let is_roster = |record: &Record| matches!(record, Record::Roster(_));
    let position = snapshot.iter().position(is_roster).unwrap();
    snapshot[position] = fork["a"]
        .machine()
        .snapshot()
        .into_iter()
        .find(is_roster)
        .unwrap();
    refuses(&network["a"], &snapshot);
    snapshot[position] = Record::Transaction("in place of the roster".into());
    refuses(&network["a"], &snapshot);
    snapshot[1] = Record::Epochs("no state".into());
    let refusal = recover(&network["a"], &snapshot).err();
    assert_eq!(refusal, Some(RecoverError::Inconsistent(1)));
}

#[test]
fn a_wish_may_follow_a_snapshot_that_holds_no_state() {
    let mut network = released();
    network.join("x", of(3, "abcd"), "a");
    network.approve("x", &horizon(64));
    assert!(matches!(
        network["x"].log[..],
        [Record::Checkpoint(_), Record::Epochs(_)]
    ));
    network.start("x", false);
    assert_eq!(network["x"].machine().status().wishes.len(), 1);
}

#[test]
fn a_rejoin_suspends_the_vote_for_that_start_alone() {
    let mut network = at_rest("abcd");
    for (rejoins, standing) in [(true, Standing::Renewing), (false, Standing::Voter)] {
        network.start("d", rejoins);
        assert_eq!(network["d"].standing(), standing);
        assert_eq!(network["d"].machine().orderer().is_none(), rejoins);
    }
}

#[test]
fn nodes_that_resume_at_every_turn_still_deal_invite_and_cross() {
    let mut network = founded();
    network.is_loaded = true;
    network.join("e", of(4, "abcde"), "a");
    let joining = Amendment::default().with_node(card_of("e"), of(4, "abcde"));
    network.approve("abcd", &joining.with_formula("a", of(4, "abcde")));
    let mut resumed = 0;
    while network["e"].standing() != Standing::Voter {
        assert!(network.step < 500);
        network.run(3);
        let machines = network.nodes.iter().flat_map(|node| &node.machine);
        for machine in machines.filter(|machine| machine.is_resumable()) {
            let before = (
                machine.memory(),
                machine.status().changes,
                machine.date_ms(),
            );
            let machine =
                Epochs::resume(machine.setup().clone(), machine.snapshot(), &before.0).unwrap();
            assert_eq!(
                (
                    machine.memory(),
                    machine.status().changes,
                    machine.date_ms()
                ),
                before
            );
            assert_eq!(machine.date_ms(), Some(network.step * 10));
            resumed += 1;
        }
    }
    assert!(resumed > 20, "{resumed}");
    network.drain();
}

#[test]
fn a_node_at_rest_stores_nothing() {
    let mut network = founded();
    let records = network["a"].log.len();
    network.run_ticks(30);
    assert_eq!(network["a"].log.len(), records);
}

#[test]
fn a_memory_that_does_not_fit_its_log_is_refused() {
    let (later, closed, (mut behind, handover)) = (crossed(), closed(), without_d());
    behind.start("d", false);
    behind.hear("d", "a", Control::Handover(handover));
    assert!(!behind["d"].machine().is_resumable());
    let resumes = |node: &Node, memory: &[u8]| {
        let (setup, records) = (node.machine().setup().clone(), node.machine().snapshot());
        Epochs::resume(setup, records, memory).is_ok()
    };
    for node in [&closed["a"], &behind["d"]] {
        let memory = node.machine().memory();
        assert!(resumes(node, &memory) && !resumes(&later["a"], &memory));
    }
    assert!(!resumes(&later["x"], &later["a"].machine().memory()));

    // It ends in the present tick, that of the crossing, and two clocks.
    let mut fresh = Network::off(later["a"].lineage.genesis().clone());
    fresh.start("a", false);
    let memory = fresh["a"].machine().memory();
    const END: u64 = 1 << 62;
    for (ticks, entered_at, expected) in [(END - 1, END - 1, true), (END, 0, false), (1, 2, false)]
    {
        let tail = postcard::to_allocvec(&(ticks, entered_at, [0u8; 2])).unwrap();
        let memory = [&memory[..memory.len() - 4], &tail].concat();
        assert_eq!(resumes(&fresh["a"], &memory), expected);
    }
}
