//! Which log may vote, under which formula, and when it takes transactions.

use kith_core::epochs::{
    Action, Amendment, ChangeRequest, Control, Epochs, Event, Nonce, ReturnReason, Standing, Start,
};
use kith_core::ordering::Refusal;

use super::ending::without_d;
use super::{at_rest, needing_e};
use crate::data::horizon;
use crate::node::{card_of, of};

#[test]
fn a_seat_that_no_instance_has_bound_is_for_the_first_log_of_its_key() {
    let network = at_rest("abcd");
    for (is_first_log, rejoins, expected) in [
        (true, false, Standing::Voter),
        (false, false, Standing::Displaced),
        (true, true, Standing::Renewing),
    ] {
        let mut setup = network["a"].setup(Nonce([9; 16]));
        setup.rejoins = rejoins;
        let start = Start {
            is_first_log,
            ..Start::first_log(setup.genesis.clone())
        };
        let mut node = Epochs::new(setup, start);
        let stored = node
            .step(Event::Flush)
            .into_iter()
            .filter_map(|action| match action {
                Action::Store(record) => Some(record),
                _ => None,
            });
        assert_eq!(node.status().standing, expected);
        let log = Vec::from_iter(stored);
        let restart =
            |end| Epochs::recover(network["a"].setup(Nonce([8; 16])), log[..end].to_vec());
        let restarted = (1..=log.len()).flat_map(restart);
        let mut votes =
            Vec::from_iter(restarted.map(|node| node.status().standing == Standing::Voter));
        votes.dedup();
        assert_eq!(votes, [expected == Standing::Voter]);
    }
}

#[test]
fn a_node_that_is_about_to_leave_refuses_transactions_and_returns_the_rest() {
    let mut network = at_rest("abcdx");
    let refusal = |actions: Vec<Action>| match actions[..] {
        [Action::Refuse { reason, .. }, ..] => Some(reason),
        _ => None,
    };
    network.approve("abcd", &needing_e().without_node("x"));
    network.run_ticks(8);
    assert_eq!(network["x"].machine().takes_transactions(), Ok(()));
    network.lose(|control| matches!(control, Control::Signed { .. }));
    network.join("e", of(5, "abcde"), "a");
    network.run_ticks(30);
    assert_eq!(
        refusal(network["x"].probe(Event::Submit("late".into()))),
        Some(Refusal::Leaving)
    );
    assert_eq!(network["a"].machine().takes_transactions(), Ok(()));

    let mut network = at_rest("abcdx");
    network.tamper = Some(Box::new(|from, _, message| {
        (from != "x").then_some(message)
    }));
    network.tell("x", Event::Submit("unheard".into()));
    network.approve("abcd", &Amendment::default().without_node("x"));
    network.reach(1);
    assert_eq!(
        refusal(network["x"].probe(Event::Submit("late".into()))),
        Some(Refusal::NotVoting)
    );
    let returned = network["x"]
        .returned
        .values()
        .map(|r| (r.reason, &r.transactions[..]));
    assert!(returned.eq([(ReturnReason::Left, &["unheard".into()][..])]));
}

#[test]
fn a_voter_that_learns_of_its_removal_from_a_handover_refuses_transactions() {
    let mut network = at_rest("abcdx");
    network.stop("x");
    network.approve("abcd", &Amendment::default().without_node("x"));
    network.reach(1);
    network.start("x", false);
    let handover = network["a"].lineage.handovers()[0].clone();
    network.hear("x", "a", Control::Handover(handover));
    assert_eq!(
        network["x"].machine().takes_transactions(),
        Err(Refusal::Leaving)
    );
    network.run_until(|network| network["x"].standing() == Standing::Left);
}

#[test]
fn a_node_that_leaves_asks_who_has_crossed_if_it_has_not_been_told() {
    let mut network = at_rest("abcdx");
    network.lose(|control| matches!(control, Control::At { .. }));
    network.approve("abcd", &Amendment::default().without_node("x"));
    network.reach(1);
    network.run_ticks(20);
    assert_eq!(network["x"].standing(), Standing::Leaving);
    network.tamper = None;
    network.run_ticks(11);
    assert_eq!(network["x"].standing(), Standing::Left);
}

#[test]
fn a_node_that_restarts_in_a_past_epoch_does_not_vote_there() {
    let (mut network, _) = without_d();
    network["d"].lineage = network["a"].lineage.clone();
    network.start("d", false);
    assert_eq!(network["d"].standing(), Standing::Behind);
    network.reach(1);
    assert_eq!(network["d"].standing(), Standing::Voter);
}

#[test]
fn approving_a_formula_for_another_node_is_no_consent_to_it() {
    let mut network = at_rest("abcd");
    let hands = |name| Amendment::default().with_formula(name, of(4, "abcd"));
    network.approve("d", &hands("a"));
    network.approve("abc", &hands("d"));
    network.reach(1);
    network.run_ticks(20);
    assert_eq!(network["d"].standing(), Standing::Unapproved);
}

#[test]
fn a_late_consent_outlasts_its_wish_and_a_restart() {
    let mut network = at_rest("abcd");
    network.join("e", of(3, "abcd"), "a");
    network.approve(
        "abcd",
        &Amendment::default().with_node(card_of("e"), of(4, "abcd")),
    );
    network.reach(1);
    network.tell("e", Event::wish(ChangeRequest::Consent(of(4, "abcd"))));
    network.start("e", false);
    assert_eq!(network["e"].standing(), Standing::Voter);
    network.approve("abcd", &horizon(64));
    network.reach(2);
    assert_eq!(network["e"].standing(), Standing::Voter);
}
