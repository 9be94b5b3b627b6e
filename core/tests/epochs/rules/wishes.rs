//! What becomes of the operator's wishes.

use kith_core::Digest;
use kith_core::epochs::{Amendment, Change, ChangeRequest, Event, Note, Objection, OwnChange};
use kith_core::ordering::Params;

use super::{approvers, at_rest, founded, needing_e};
use crate::changes::{objection, released};
use crate::data::horizon;
use crate::network::{Network, trust_of};
use crate::node::of;

fn moving(address: &str) -> ChangeRequest {
    let mut change = OwnChange::default();
    change.address = Some(address.into());
    ChangeRequest::Change(change)
}

fn held(network: &Network, name: &str) -> Vec<ChangeRequest> {
    let wishes = network[name].machine().status().wishes;
    wishes.into_iter().map(|(wish, _)| wish).collect()
}

/// What a has said of wishes since the last call.
fn news(network: &mut Network) -> Vec<Note> {
    let mut notes = std::mem::take(&mut network["a"].notes);
    notes.retain(|note| {
        matches!(
            note,
            Note::Approved(..) | Note::Granted(..) | Note::Refused(..) | Note::Withdrawn(_)
        )
    });
    notes
}

#[test]
fn each_is_answered_by_its_own_id() {
    let mut network = at_rest("abcd");
    let (epoch, wishes) = (
        network["a"].epoch().clone(),
        [64, 32].map(|r| ChangeRequest::Approve(horizon(r))),
    );
    let digests = [64, 32].map(|rounds| Change::joint(&epoch, &horizon(rounds)).digest(&epoch));
    for which in [0, 1, 0] {
        network.tell("a", Event::wish(wishes[which].clone()));
        assert_eq!(
            news(&mut network),
            [Note::Approved(wishes[which].id(), digests[which])]
        );
    }
    network.approve("a", &horizon(3));
    assert!(matches!(news(&mut network)[..], [Note::Refused(..)]));
    network.tell("a", Event::Withdraw(Digest([0; 32])));
    assert_eq!(held(&network, "a"), wishes);
    network.tell("a", Event::Withdraw(digests[1]));
    assert_eq!(news(&mut network), [Note::Withdrawn(wishes[1].id())]);
    network.approve("bc", &horizon(64));
    network.reach(1);
    assert_eq!(news(&mut network), [Note::Granted(wishes[0].id(), 1)]);
}

#[test]
fn an_approval_that_is_under_way_is_not_posted_again() {
    let mut network = at_rest("abcd");
    network.lag = Some(Box::new(|_, _, _| 20));
    network.approve("a", &horizon(64));
    network.run_ticks(100);
    let vertices = network["a"].commits.iter().flat_map(|c| c.vertices());
    assert_eq!(vertices.flat_map(|vertex| vertex.notices()).count(), 1);
}

#[test]
fn a_node_holds_eight_of_which_one_is_a_change_and_one_a_consent() {
    let mut network = at_rest("abcd");
    let approvals = Vec::from_iter((10..17).map(|rounds| ChangeRequest::Approve(horizon(rounds))));
    let [old, new] = [("old:1", 4), ("new:1", 2)]
        .map(|(at, k)| [moving(at), ChangeRequest::Consent(of(k, "abcd"))]);
    for wish in [&approvals[..6], &old, &new, &new, &approvals].concat() {
        network.tell("a", Event::wish(wish));
    }
    let mut news = news(&mut network);
    news.retain(|note| !matches!(note, Note::Approved(..)));
    let too_many = Note::Refused(approvals[6].id(), Objection::TooMany(8).into());
    assert_eq!(
        news,
        [
            Note::Withdrawn(old[0].id()),
            Note::Withdrawn(old[1].id()),
            too_many
        ]
    );
    network.start("a", false);
    assert_eq!(held(&network, "a"), [&approvals[..6], &new].concat());
}

#[test]
fn one_that_is_too_large_or_has_no_seat_to_change_is_refused() {
    let mut network = at_rest("abcd");
    network.tell("a", Event::wish(moving(&"x".repeat(1 << 20))));
    assert!(matches!(
        objection(&network["a"]),
        Some(Objection::TooLarge { .. })
    ));
    network.join("e", of(3, "abcd"), "a");
    network.tell("e", Event::wish(moving("elsewhere:2")));
    assert_eq!(objection(&network["e"]), Some(&Objection::NotSeated));
}

#[test]
fn a_consent_is_held_until_an_epoch_has_its_formula() {
    let mut network = at_rest("abcd");
    let wish = ChangeRequest::Consent(of(4, "abcd"));
    network.tell("a", Event::wish(wish.clone()));
    network.approve(
        "bcd",
        &Amendment::default().with_formula("a", of(4, "abcd")),
    );
    network.reach(1);
    assert_eq!(news(&mut network), [Note::Granted(wish.id(), 1)]);
}

#[test]
fn names_that_have_no_seat_make_no_other_formula() {
    let mut network = at_rest("abcd");
    let [same, other] = ["abcdx", "abcx"].map(|names| ChangeRequest::Consent(of(3, names)));
    for wish in [&same, &other] {
        network.tell("a", Event::wish(wish.clone()));
    }
    assert_eq!(news(&mut network), [Note::Granted(same.id(), 0)]);
}

#[test]
fn a_past_epoch_that_the_node_is_still_in_grants_nothing() {
    let mut network = at_rest("abcd");
    network.stop("a");
    network.approve("bcd", &horizon(64));
    network.reach(1);
    network["a"].lineage = network["b"].lineage.clone();
    network.start("a", false);
    let back = ChangeRequest::Approve(horizon(128));
    network.tell("a", Event::wish(back.clone()));
    assert_eq!(
        network["a"].machine().status().wishes,
        [(back.clone(), None)]
    );
    network.reach(1);
    assert_eq!(held(&network, "a"), [back]);
}

#[test]
fn a_wish_for_a_new_key_outlasts_an_epoch_that_keeps_the_old_one() {
    let (mut network, rekey) = (founded(), Amendment::default().with_new_coin_key());
    network.approve("a", &rekey);
    network.approve("bcd", &horizon(64));
    network.reach(2);
    assert_eq!(held(&network, "a"), [ChangeRequest::Approve(rekey)]);
    network.approve(
        "bcd",
        &Amendment::default().with_formula("d", of(4, "abcd")),
    );
    network.reach(3);
    assert_eq!(held(&network, "a"), []);
}

#[test]
fn approving_nothing_binds_the_keys_of_a_released_network_once() {
    let mut network = released();
    network.approve("abcd", &Amendment::default());
    network.reach(1);
    network.approve("a", &Amendment::default());
    assert!(network["a"].epoch().is_bound() && held(&network, "a").is_empty());
}

#[test]
fn a_new_coin_key_takes_an_epoch_even_where_none_is_dealt() {
    let mut network = at_rest("abcd");
    network.approve("abcd", &Amendment::default().with_new_coin_key());
    network.reach(1);
}

/// Only the last vertex of each rejoin is in time, so a lost notice must be in that one.
#[test]
fn the_approval_of_a_distant_node_that_needs_itself_is_committed() {
    let mut params = Params::fast_lane();
    params.horizon_rounds = 32;
    let trust = trust_of(&[("abc", of(3, "abcd")), ("d", of(3, "abd"))]);
    let mut network = Network::at_genesis(&trust, params);
    network.reach(1);
    network.lag = Some(Box::new(|from, to, _| {
        30 * u64::from(from == "d" || to == "d")
    }));
    network.run(500);
    network.approve("d", &needing_e());
    network.run(3000);
    assert_eq!(approvers(&network), ["d"]);
}
