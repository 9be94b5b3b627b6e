//! Operators who leave a flag on, approve late or at cross purposes, or whose newcomers never come.

use kith_core::epochs::{Amendment, Control, Event, Objection, Stage, Standing, Start};
use kith_core::ordering::{Commit, Params};

use crate::changes::{four, objection, own};
use crate::data::horizon;
use crate::network::{Network, trust_of};
use crate::node::{Node, card_of, names, of};
use crate::returns::lose_log;

/// All of `all` need `threshold` of them. Each name is one letter.
fn become_of(network: &Network, threshold: usize, all: &str, new: &str) -> Amendment {
    let cards = Vec::from_iter(new.chars().map(|name| card_of(&name.to_string())));
    let next = trust_of(&[(all, of(threshold, all))]);
    Amendment::between(network["a"].epoch(), &next, &cards).unwrap()
}

#[test]
fn a_needless_rejoin_on_intact_logs_can_be_taken_back() {
    let mut network = four();
    network.drain();
    // The flag was left in the unit files of c and d, and their host reboots.
    network.stop("c");
    network.stop("d");
    network.start("c", true);
    network.start("d", true);
    network.run(300);
    network.start("c", false);
    network.start("d", false);
    assert!(
        network.commits_again("a"),
        "halted for good, with four whole logs"
    );
    network.drain();
    assert!(network.running().all(|node| node.returned.is_empty()));
}

fn adds_a_follower(has_lost_its_disk: bool) -> u64 {
    let mut network = four();
    network.join("e", of(3, "abcd"), "a");
    if has_lost_its_disk {
        lose_log(&mut network, "e");
        network.start("e", true);
    }
    network.run(200);
    network.stop("d");
    let amendment = become_of(&network, 4, "abcde", "e");
    network.approve("abce", &amendment);
    network.run(1000);
    for rejoins in [true, false] {
        network.start("e", rejoins && has_lost_its_disk);
        network.approve("e", &amendment);
        network.run(1000);
    }
    network["a"].epoch().number()
}

#[test]
fn a_follower_that_has_once_lost_its_disk_can_consent_to_a_seat() {
    assert_eq!(adds_a_follower(true), 2);
}

#[test]
fn a_follower_can_consent_to_a_seat() {
    assert_eq!(adds_a_follower(false), 2);
}

#[test]
fn a_newcomer_that_never_comes_does_not_make_one_lost_disk_fatal() {
    let mut network = four();
    let amendment = become_of(&network, 4, "abcde", "e");
    network.approve("abcd", &amendment);
    network.run(1000);
    lose_log(&mut network, "d");
    network.start("d", true);
    assert!(network.commits_again("a"), "halted until e comes, if ever");
    assert_eq!(network["d"].standing(), Standing::Voter);
}

#[test]
fn of_two_additions_at_once_the_second_does_not_undo_the_first() {
    let mut network = four();
    let epoch = network["a"].epoch().clone();
    for new in ["e", "f"] {
        let all = format!("abcd{new}");
        let next = trust_of(&[(&all, of(4, &all))]);
        let amendment = Amendment::between(&epoch, &next, &[card_of(new)]).unwrap();
        network.join(new, of(3, "abcd"), "a");
        network.approve(&all, &amendment);
    }
    network.run(1500);
    let epoch = network["a"].epoch();
    let top = epoch.trust().names(epoch.trust().top_tier()).concat();
    assert_eq!(
        top,
        names(epoch),
        "a newcomer has a seat, and nobody trusts it"
    );
    let overtaken = Objection::Overtaken("the entry of a".into());
    assert_eq!(objection(&network["b"]), Some(&overtaken));
}

#[test]
fn a_change_that_waits_for_newcomers_does_not_close_the_network_to_clients() {
    let mut network = four();
    let next = trust_of(&[("efgh", of(3, "efgh"))]);
    let cards = ["e", "f", "g", "h"].map(card_of);
    let amendment = Amendment::between(network["a"].epoch(), &next, &cards).unwrap();
    network.approve("abcd", &amendment);
    network.run(3000);
    assert!(
        network
            .running()
            .any(|node| node.machine().takes_transactions().is_ok())
    );
}

#[test]
fn a_follower_keeps_its_formula_when_others_name_it_without_its_consent() {
    let mut network = four();
    network.join("e", of(4, "abcd"), "a");
    network.approve(
        "abc",
        &Amendment::default().with_node(card_of("e"), of(3, "abcd")),
    );
    network.reach(2);
    assert_eq!(network["e"].standing(), Standing::Unapproved);
    assert_e_stops_with_d(&mut network);
}

#[test]
fn a_flag_on_a_whole_log_costs_one_epoch_and_no_transaction() {
    let mut network = four();
    network.tell("d", Event::Submit("just before the restart".into()));
    network.start("d", true);
    assert_eq!(network["d"].standing(), Standing::Renewing);
    network.reach(2);
    network.drain();
    assert_eq!(network["d"].standing(), Standing::Voter);
    assert!(network["d"].returned.is_empty());
}

#[test]
fn a_renewal_that_passes_after_the_flag_was_taken_back_is_taken_up() {
    let mut network = four();
    network.start("d", true);
    network.run_until(|network| !network["a"].machine().status().changes.is_empty());
    network["d"].log = network["d"].machine().snapshot();
    network.start("d", false);
    assert_eq!(network["d"].standing(), Standing::Voter);
    network.reach(2);
    assert_eq!(network["d"].standing(), Standing::Voter);
}

#[test]
fn a_log_that_a_commit_has_shown_to_be_old_stays_given_up_without_the_flag() {
    let mut network = four();
    network.run(50);
    let backup = (network["d"].log.clone(), network["d"].commits.clone());
    network.run(50);
    network.stop("c");
    (network["d"].log, network["d"].commits) = backup;
    network.start("d", true);
    network.run(50);
    network.start("d", false);
    network.run(50);
    assert_eq!(network["d"].standing(), Standing::Renewing);
}

#[test]
fn a_change_waits_for_each_of_its_newcomers_and_says_for_whom() {
    let mut network = four();
    let amendment = become_of(&network, 3, "efgh", "efgh");
    for name in ["e", "f", "g"] {
        network.join(name, of(3, "efgh"), "a");
    }
    network.approve("abcd", &amendment);
    network.run(500);
    let change = network["a"].machine().status().changes.remove(0);
    assert_eq!(
        (change.stage, change.missing),
        (Stage::Consents, vec!["h".into()])
    );
    assert_eq!(network["a"].machine().takes_transactions(), Ok(()));

    network.join("h", of(3, "efgh"), "a");
    network.reach(2);
    assert!(
        network["h"]
            .epoch()
            .joint_key()
            .unwrap()
            .published()
            .is_empty()
    );
    assert!(network.commits_again("h"));
}

#[test]
fn of_two_values_for_a_setting_the_second_does_not_undo_the_first() {
    let mut network = four();
    network.approve("abcd", &horizon(32));
    network.approve("abcd", &horizon(64));
    network.run(500);
    network.reach(2);
    assert_eq!(
        objection(&network["a"]),
        Some(&Objection::Overtaken("a setting".into()))
    );
}

#[test]
fn an_own_change_sends_a_joint_one_back_to_that_nodes_operator_alone() {
    let mut network = four();
    let amendment = become_of(&network, 4, "abcde", "e");
    network.approve("abcd", &amendment);
    network.tell("b", own(|change| change.formula = Some(of(4, "abcd"))));
    network.reach(2);
    network.join("e", of(4, "abcde"), "a");
    network.reach(3);
    assert_eq!(
        objection(&network["b"]),
        Some(&Objection::Overtaken("the entry of b".into()))
    );
    assert_eq!(network["b"].standing(), Standing::Unapproved);
}

/// The standing of d after it has lost its log, in a network at rest that has handed it a formula.
fn standing_after_a_lost_disk(approves_late: bool) -> Standing {
    let mut network = four();
    network.drain();
    network.is_loaded = false;
    network.join("e", of(4, "abcde"), "a");
    let amendment = become_of(&network, 4, "abcde", "e");
    network.approve("abc", &amendment);
    network.reach(2);
    if approves_late {
        network.approve("d", &amendment);
    }
    network.run(100);
    lose_log(&mut network, "d");
    network.start("d", true);
    network.reach(3);
    network["d"].standing()
}

#[test]
fn an_approval_that_came_after_the_change_outlives_the_log_and_none_is_made_up() {
    assert_eq!(
        [true, false].map(standing_after_a_lost_disk),
        [Standing::Voter, Standing::Unapproved]
    );
}

#[test]
fn a_flag_that_was_taken_back_does_not_win_the_seat_back_from_a_successor() {
    let mut network = four();
    network.drain();
    network.is_loaded = false;
    network.lose(|_| true);
    network.start("d", true);
    network.tamper = None;
    network.start("d", false);
    network.run(100);

    let mut successor = Node::new("d", network["d"].lineage.clone());
    successor.name = "d2".into();
    successor.make_log(Start {
        is_first_log: false,
        ..Start::first_log(successor.lineage.genesis().clone())
    });
    network.nodes.push(successor);
    network.start("d2", true);
    network.run(1500);
    assert_eq!(
        ["d", "d2"].map(|name| network[name].standing()),
        [Standing::Displaced, Standing::Voter]
    );
}

#[test]
fn a_wish_that_is_made_during_a_rejoin_outlives_the_old_log() {
    let mut network = four();
    network.run(50);
    let backup = (network["d"].log.clone(), network["d"].commits.clone());
    network.run(50);
    (network["d"].log, network["d"].commits) = backup;
    network.start("d", true);
    network.lose(|_| true);
    network.tell("d", own(|change| change.address = Some("d:2".into())));
    network.run(50);
    network.tamper = None;
    network.run(1000);
    let (_, seat) = network["a"].epoch().seats().last().unwrap();
    assert_eq!(seat.address, "d:2");
}

#[test]
fn an_own_formula_does_not_undo_a_joint_change_that_its_operator_has_approved_too() {
    let mut network = four();
    network.join("e", of(4, "abcde"), "a");
    network.run(100);
    let next = trust_of(&[("abcde", of(4, "abcde"))]);
    let amendment = Amendment::between(network["a"].epoch(), &next, &[card_of("e")]).unwrap();
    network.lose(|control| matches!(control, Control::Request(_)));
    network.tell("b", own(|change| change.formula = Some(of(4, "abcd"))));
    network.approve("abcd", &amendment);
    network.reach(2);
    network.tamper = None;
    network.run(500);
    assert_eq!(network["a"].epoch().trust(), &next);
    assert_eq!(
        objection(&network["b"]),
        Some(&Objection::Overtaken("the entry of b".into()))
    );
}

#[test]
fn a_voter_keeps_its_formula_when_others_hand_it_a_weaker_one() {
    let mut network = Network::founded(&[("abcd", of(3, "abcd")), ("e", of(4, "abcd"))]);
    network.approve(
        "abc",
        &Amendment::default().with_formula("e", of(3, "abcd")),
    );
    network.reach(2);
    network.run(100);
    assert_eq!(network["e"].standing(), Standing::Unapproved);
    assert!(network.commits_again("e"));
    assert_e_stops_with_d(&mut network);

    network.tell("e", own(|change| change.formula = Some(of(3, "abc"))));
    network.reach(3);
    assert_eq!(network["e"].standing(), Standing::Voter);
}

#[test]
fn after_a_rest_no_commit_is_dated_before_its_transaction() {
    let fixed = |anchors| {
        let mut params = Params::fast_lane();
        (params.fast_lane, params.fast_anchors) = (false, anchors);
        params
    };
    for params in [Params::fast_lane(), fixed(0), fixed(1), fixed(6)] {
        let mut network = Network::at_genesis(&trust_of(&[("abcd", of(3, "abcd"))]), params);
        network.reach(1);
        network.drain();
        network.is_loaded = false;
        for turn in 0..24 {
            if turn == 12 {
                network.stop("d");
            }
            network.run(300);
            let (text, sent_ms) = (format!("turn {turn}"), network.step * 10);
            network.tell(
                ["a", "b", "c"][turn % 3],
                Event::Submit(text.clone().into()),
            );
            let has_it =
                |commit: &&Commit| commit.transactions().any(|t| t.bytes == text.as_bytes());
            let time_ms = |network: &Network| network["a"].commits.iter().find(has_it)?.time_ms();
            network.run_until(|network| time_ms(network).is_some());
            assert!(time_ms(&network) >= Some(sent_ms), "{text}");
        }
    }
}

#[track_caller]
fn assert_e_stops_with_d(network: &mut Network) {
    network.stop("d");
    let signed_by_d = network["d"].commits.len();
    network.run(300);
    assert!(
        network["e"].commits.len() <= signed_by_d,
        "it takes commits that d has not signed"
    );
}
