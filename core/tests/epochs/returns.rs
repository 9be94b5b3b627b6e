//! Nodes that come back: from a crash, from a long absence, from a lost or restored log.

use kith_core::CommitIndex;
use kith_core::epochs::{
    Amendment, Epochs, Event, Handovers, Nonce, ReturnReason, Standing, Start,
};

use crate::attacks::move_to;
use crate::changes::{four, replace};
use crate::data::setting;
use crate::network::Network;
use crate::node::{Node, card_of, of};

pub(crate) fn lose_log(network: &mut Network, name: &str) {
    network.drain();
    network.stop(name);
    let start = Start {
        is_first_log: false,
        ..Start::first_log(network[name].lineage.genesis().clone())
    };
    network[name].make_log(start);
}

#[test]
fn a_node_that_has_lost_its_log_votes_again_only_after_a_renewal() {
    let mut network = four();
    lose_log(&mut network, "d");
    network.start("d", false);
    network.run(300);
    assert_eq!(
        (network["d"].standing(), network["d"].epoch().number()),
        (Standing::Displaced, 1)
    );
    network.start("d", true);
    network.reach(2);
    network.start("d", false);
    network.drain();
    network.stop("a");
    network.run(100);
    network.drain();
}

#[test]
fn a_log_that_claims_to_be_its_keys_first_gets_no_seat_that_another_has_bound() {
    let mut network = four();
    network.drain();
    network.stop("d");
    let epoch = network["d"].lineage.latest().clone();
    let first = epoch.first_commit();
    network["d"].make_log(Start {
        epoch,
        first,
        is_first_log: true,
    });
    network.start("d", false);
    network.run(100);
    assert_eq!(network["d"].standing(), Standing::Displaced);
}

#[test]
fn a_restored_backup_rejoins_and_the_instance_that_it_was_taken_from_can_only_follow() {
    let mut network = four();
    network.tell("d", Event::Submit("committed after the backup".into()));
    let mut copy = Node::new("d", network["d"].lineage.clone());
    (copy.name, copy.log, copy.commits) = (
        "d2".into(),
        network["d"].log.clone(),
        network["d"].commits.clone(),
    );
    network.run(100);
    network.nodes.push(copy);
    network.start("d2", true);
    network.reach(2);
    network.run(100);
    assert_eq!(
        [network["d"].standing(), network["d2"].standing()],
        [Standing::Displaced, Standing::Voter]
    );
    assert!(network["d2"].returned.is_empty(), "it has seen that commit");
    network.drain();
}

#[test]
fn a_restart_during_a_renewal_takes_the_seat_that_it_has_asked_for() {
    let mut network = four();
    lose_log(&mut network, "d");
    network.start("d", true);
    network.run_until(|network| !network["a"].machine().status().changes.is_empty());
    network.run(4);
    network.stop("d");
    network.reach(2);
    network.start("d", false);
    network.run(300);
    network.reach(2);
    assert_eq!(network["d"].standing(), Standing::Voter);
    network.drain();
}

#[test]
fn a_node_that_was_off_for_five_epochs_comes_back_after_the_old_nodes_have_gone() {
    let mut network = four();
    network.run(33);
    network.stop("d");
    network.tell("a", move_to("elsewhere:2"));
    network.reach(2);
    for (old, new, next) in [
        ("a", "e", "bcde"),
        ("b", "f", "cdef"),
        ("c", "g", "defg"),
        ("e", "h", "dfgh"),
    ] {
        replace(&mut network, old, new, next);
    }
    network.start("d", false);
    network.reach(6);
    // The others have handed it formulas meanwhile.
    assert_eq!(network["d"].standing(), Standing::Unapproved);
    network.tell(
        "d",
        Event::wish(kith_core::epochs::ChangeRequest::Consent(of(3, "dfgh"))),
    );
    network.drain();
    network.stop("f");
    network.run(100);
    network.drain();
    let handovers = network["d"].lineage.handovers();
    let me = |closed: u64| {
        network["d"]
            .lineage
            .epoch(closed)
            .unwrap()
            .holder_of(card_of("d").key)
            .unwrap()
    };
    assert!(
        handovers
            .iter()
            .all(|handover| handover.signers().contains(me(handover.closed())))
    );
}

#[test]
fn a_crash_before_any_action_of_a_change_loses_nothing() {
    let (mut network, mut crashes) = (four(), 0);
    let rekey = Amendment::default().with_new_coin_key();
    for (epoch, actions) in (2..).zip((0..200).step_by(2)) {
        network.approve("abcd", &rekey);
        network.doomed = Some((0, actions));
        network.run_until(|network| network["a"].machine.is_none());
        crashes += usize::from(network["b"].epoch().number() < epoch);
        // Now and then the others go down with it, and come back from their snapshots.
        for name in ["b", "c", "d"].into_iter().filter(|_| epoch % 3 == 0) {
            network[name].log = network[name].machine().snapshot();
            network.start(name, false);
        }
        network.start("a", false);
        network.reach(epoch);
        network["a"].log = network["a"].machine().snapshot();
    }
    assert!(
        (60..100).contains(&crashes),
        "{crashes} crashes came before the change had passed"
    );
    network.drain();
}

/// The node e has its seat in epoch 2. Its first log begins this many commits after the network's next.
fn with_newcomer_ahead_by(commits: u64) -> (Network, CommitIndex) {
    let mut network = four();
    let knows_little = network["a"].lineage.clone();
    network.approve(
        "abcd",
        &Amendment::default().with_node(card_of("e"), of(3, "abcd")),
    );
    network.reach(2);
    network.run(100);
    let (mut node, first) = (
        Node::new("e", knows_little),
        CommitIndex(network["a"].machine().next_commit().0 + commits),
    );
    node.formula = Some(of(3, "abcd"));
    let epoch = node.lineage.latest().clone();
    node.make_log(Start {
        epoch,
        first,
        is_first_log: true,
    });
    network.nodes.push(node);
    network.start("e", false);
    (network, first)
}

#[test]
fn a_newcomer_may_start_late_and_then_votes_from_the_next_epoch() {
    let (mut network, first) = with_newcomer_ahead_by(0);
    network.run_until(|network| network["e"].standing() == Standing::Voter);
    network.start("e", false);
    network.reach(3);
    assert_eq!(network["e"].commits[0].index(), first);
    assert!(first > CommitIndex(0));
    network.drain();
}

#[test]
fn a_log_that_skips_the_same_epoch_twice_is_refused() {
    let (mut network, _) = with_newcomer_ahead_by(100);
    network.run_until(|network| network["e"].epoch().number() == 2);
    let node = &network["e"];
    let recovers = |log: Vec<_>| Epochs::recover(node.setup(Nonce([9; 16])), log).is_ok();
    let after_its_snapshot = &node.log[2..];
    assert!(recovers(node.log.clone()) && !recovers([&node.log, after_its_snapshot].concat()));
}

#[test]
fn a_late_newcomer_that_restarts_takes_the_seat_that_it_has_asked_for() {
    let (mut network, _) = with_newcomer_ahead_by(0);
    network.run_until(|network| !network["a"].machine().status().changes.is_empty());
    network.run(4);
    network.stop("e");
    network.reach(3);
    network.start("e", false);
    network.reach(3);
    assert_eq!(network["e"].standing(), Standing::Voter);
    network.drain();
}

#[test]
fn a_log_whose_first_commit_is_yet_to_come_waits_for_it_after_one_renewal() {
    let (mut network, first) = with_newcomer_ahead_by(100);
    network.run_until(|network| network["a"].machine().next_commit() >= first);
    assert_eq!(network["a"].epoch().number(), 3);
    assert_eq!(network["e"].standing(), Standing::Renewing);
    network.run_until(|network| network["e"].standing() == Standing::Voter);
    assert_eq!(network["e"].epoch().number(), 4);
}

#[test]
fn a_log_that_a_rejoin_has_made_seeks_its_renewal_after_a_crash() {
    let mut network = four();
    lose_log(&mut network, "d");
    // The driver makes the log with the setup of the rejoin, and dies before the first step.
    let mut setup = network["d"].setup(Nonce([9; 16]));
    setup.rejoins = true;
    let start = Start {
        is_first_log: false,
        ..Start::first_log(setup.genesis.clone())
    };
    network["d"].log = Epochs::new(setup, start).snapshot();
    network.start("d", false);
    network.run(300);
    assert_eq!(network["d"].standing(), Standing::Voter);
}

#[test]
fn a_node_that_was_renewed_removed_and_added_takes_its_seat_after_a_restart() {
    let mut network = Network::founded(&[("abcde", of(3, "abcd"))]);
    lose_log(&mut network, "e");
    network.start("e", true);
    network.reach(2);
    network.approve("abcd", &Amendment::default().without_node("e"));
    network.reach(3);
    network.stop("e");
    network.approve(
        "abcd",
        &Amendment::default().with_node(card_of("e"), of(3, "abcd")),
    );
    network.reach(4);
    network.start("e", false);
    network.run_until(|network| !network["a"].machine().status().changes.is_empty());
    network.run(4);
    network.stop("e");
    network.reach(5);
    network.start("e", false);
    network.reach(5);
    assert_eq!(network["e"].standing(), Standing::Voter);
}

#[test]
fn transactions_that_a_new_limit_excludes_are_returned() {
    let mut network = four();
    network.approve("abcd", &setting(|s| s.max_transaction_bytes = Some(16)));
    while network["a"].epoch().number() == 1 {
        network.tell("a", Event::Submit(format!("{:32}", network.step).into()));
        network.run(1);
    }
    assert!(
        network["a"]
            .returned
            .values()
            .map(|r| r.reason)
            .eq([ReturnReason::TooLarge])
    );
    network.drain();
}
