//! When a node approves another's own change.

use kith_core::Fault;
use kith_core::epochs::{Action, Control, Event, Note, OwnChange, Request, Task};
use kith_core::ordering::Params;

use super::{approvers, at_rest, at_rest_with, count_notes, count_sent};
use crate::attacks::move_to;
use crate::data::horizon;
use crate::network::{Network, STEPS_EACH_TICK};
use crate::node::{card_of, key_of, of};

fn request(network: &Network, name: &str, change: impl FnOnce(&mut OwnChange)) -> Request {
    let (epoch, mut wanted) = (network["a"].epoch(), OwnChange::default());
    change(&mut wanted);
    let seat = epoch.seat(epoch.trust().find(name).unwrap()).unwrap();
    Request::new(
        epoch.genesis_digest(),
        seat,
        (wanted, None),
        &key_of(name),
        None,
    )
}

/// Only a hears of it, so it never passes.
fn ask_to_move(network: &mut Network, name: &str, address: &str) {
    let request = request(network, name, |change| {
        change.address = Some(address.into())
    });
    network.hear("a", name, Control::Request(request));
}

fn checks(network: &Network) -> usize {
    network["a"].count_tasks(|task| matches!(task, Task::Check(_)))
}

#[test]
fn a_request_counts_only_from_its_node_for_its_entry_and_within_a_vertex() {
    let mut network = at_rest("abcd");
    let mut request = request(&network, "d", |_| ());
    for from in ["c", "x"] {
        network.hear("a", from, Control::Request(request.clone()));
    }
    request.serial = 1;
    network.hear("a", "d", Control::Request(request));
    ask_to_move(&mut network, "d", &"x".repeat(1 << 20));
    assert_eq!(checks(&network), 0);
    ask_to_move(&mut network, "d", "elsewhere:2");
    assert_eq!(checks(&network), 1);
    assert_eq!(network["a"].blamed, [(card_of("c").key, Fault::Malformed)]);
}

#[test]
fn it_lapses_ten_seconds_after_it_was_last_repeated() {
    let mut network = at_rest("abcd");
    for _ in 0..2 {
        ask_to_move(&mut network, "d", "elsewhere:2");
        network.run_ticks(199);
        assert_eq!(approvers(&network), ["a"]);
    }
    network.run_ticks(1);
    ask_to_move(&mut network, "d", "elsewhere:2");
    assert_eq!(checks(&network), 2);
    network.run_ticks(205);
    assert!(approvers(&network).is_empty());
}

#[test]
fn one_that_has_failed_is_checked_once_in_ten_seconds_however_often_it_comes() {
    let mut network = at_rest("abcd");
    let request = request(&network, "d", |change| change.formula = Some(of(1, "d")));
    ask_to_move(&mut network, "c", "elsewhere:2");
    for _ in 0..45 {
        network.hear("a", "d", Control::Request(request.clone()));
        network.run_ticks(10);
    }
    let is_declined = |note: &Note| matches!(note, Note::Declined(name, _) if name == "d");
    assert_eq!(
        (checks(&network), count_notes(&network["a"], is_declined)),
        (4, 3)
    );
}

#[test]
fn a_node_gets_one_check_in_a_second_and_none_while_another_runs() {
    for (is_slow, expected) in [(false, 12), (true, 1)] {
        let mut network = at_rest("abcd");
        network["a"].is_slow_to_check = is_slow;
        for tick in 0..=220 {
            ask_to_move(&mut network, "d", &format!("host:{tick}"));
            network.run_ticks(1);
        }
        assert_eq!(checks(&network), expected);
    }
}

#[test]
fn it_waits_for_the_check_of_a_joint_change() {
    let mut network = at_rest("abcd");
    network["a"].is_slow_to_check = true;
    ask_to_move(&mut network, "d", "elsewhere:2");
    network.approve("a", &horizon(64));
    for expected in [0, 2] {
        network.finish_check("a", 0);
        network.run_ticks(20);
        assert_eq!(approvers(&network).len(), expected);
    }
}

#[test]
fn it_waits_for_the_checks_that_the_last_epoch_has_left() {
    let mut network = at_rest("abcd");
    ask_to_move(&mut network, "d", "elsewhere:2");
    network["a"].is_slow_to_check = true;
    network.approve("bcd", &horizon(64));
    network.reach(1);
    ask_to_move(&mut network, "c", "elsewhere:3");
    for (check, expected) in [(1, 0), (0, 2)] {
        network.finish_check("a", check);
        network.run_ticks(20);
        assert_eq!(approvers(&network).len(), expected);
    }
}

#[test]
fn it_waits_half_a_second_into_an_epoch() {
    let mut network = at_rest("abcd");
    network.run_ticks(30);
    network.approve("abcd", &horizon(64));
    network.reach(1);
    let entered_at = network.step;
    ask_to_move(&mut network, "d", "elsewhere:2");
    network.run_until(|network| !approvers(network).is_empty());
    let ticks = (network.step - entered_at) / STEPS_EACH_TICK;
    assert!((10..=11).contains(&ticks), "{ticks}");
}

#[test]
fn a_node_approves_as_many_as_fit_a_vertex() {
    let mut params = Params::fast_lane();
    (params.max_vertex_bytes, params.max_transaction_bytes) = (600, 1);
    let mut network = at_rest_with("abcd", params);
    for name in ["b", "c", "d"] {
        ask_to_move(&mut network, name, &name.repeat(200));
    }
    network.run_ticks(20);
    assert_eq!(approvers(&network), ["a", "a"]);
}

#[test]
fn a_node_sends_what_has_passed_its_own_check_at_once_and_then_twice_a_second() {
    let mut network = at_rest("abcd");
    let is_request = |control: &Control| matches!(control, Control::Request(_));
    network.lose(is_request);
    network["a"].is_slow_to_check = true;
    network.tell("a", move_to("elsewhere:2"));
    network.run_ticks(20);
    assert_eq!(count_sent(&network, is_request), 0);
    network.finish_check("a", 0);
    assert_eq!(count_sent(&network, is_request), 3);
    network.run_ticks(20);
    assert_eq!(count_sent(&network, is_request), 9);
}

#[test]
fn a_signature_that_comes_after_its_wish_was_replaced_is_not_sent() {
    let mut network = at_rest("abcd");
    let mut late = network["a"].probe(move_to("elsewhere:2"));
    network["a"].probe(move_to("elsewhere:3"));
    let Some(Action::Work(job)) = late.pop() else {
        panic!("{late:?}");
    };
    let outcome = job.run(&network["a"].keyring, |_| Ok(()));
    network.tell("a", Event::done(outcome));
    assert_eq!(checks(&network), 0);
}
