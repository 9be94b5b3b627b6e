//! Founding, joint changes and own changes.

use kith_core::NodeId;
use kith_core::coin::{self, CoinKind};
use kith_core::epochs::{
    Amendment, ChangeRequest, Epoch, Event, HandoverError, LightClient, NamedFormula, Note,
    Objection, OwnChange, Stage, Standing,
};
use kith_core::ordering::{self, Config, Orderer, Params};
use kith_core::trust::Formula;

use crate::attacks::move_to;
use crate::data::setting;
use crate::network::{Network, trust_of};
use crate::node::{Node, card_of, key_of, of};

pub(crate) fn four() -> Network {
    Network::founded(&[("abcd", of(3, "abcd"))])
}

pub(crate) fn own(change: impl FnOnce(&mut OwnChange)) -> Event {
    let mut wanted = OwnChange::default();
    change(&mut wanted);
    Event::wish(ChangeRequest::Change(wanted))
}

pub(crate) fn objection(node: &Node) -> Option<&Objection> {
    node.notes.iter().find_map(|note| match note {
        Note::Refused(_, objection) => Some(&**objection),
        _ => None,
    })
}

/// Replaces `old` by `new`, among nodes that all need three of `next`.
pub(crate) fn replace(network: &mut Network, old: &str, new: &str, next: &str) {
    let epoch = network[old].epoch().clone();
    let present = epoch.trust().names(epoch.trust().nodes()).concat();
    network.join(new, of(3, &present), old);
    let amendment =
        Amendment::between(&epoch, &trust_of(&[(next, of(3, next))]), &[card_of(new)]).unwrap();
    let is_on = |name: &char| network[&*name.to_string()].machine.is_some();
    let approvers: String = present.chars().chain(new.chars()).filter(is_on).collect();
    network.approve(&approvers, &amendment);
    network.reach(epoch.number() + 1);
    network.run_until(|network| network[old].standing() == Standing::Left);
    network.stop(old);
}

#[test]
fn founders_deal_a_coin_from_their_cards_alone() {
    let mut network = four();
    let epoch = network["a"].epoch().clone();
    assert_eq!(epoch.config().coin_kind(), CoinKind::Joint);
    assert!(epoch.joint_key().unwrap().published().is_empty());
    assert!(epoch.seats().all(|(_, seat)| seat.instance.is_some()));
    network.drain();
    assert!(network.running().all(|node| node.blamed.is_empty()));
}

#[test]
fn every_founder_is_replaced_and_a_light_client_follows_as_far_as_its_formula_allows() {
    let mut network = four();
    for (old, new, next) in [
        ("a", "e", "bcde"),
        ("b", "f", "cdef"),
        ("c", "g", "defg"),
        ("d", "h", "efgh"),
    ] {
        replace(&mut network, old, new, next);
    }
    network.drain();
    assert!(
        network
            .running()
            .all(|node| node.standing() == Standing::Voter && node.blamed.is_empty())
    );

    let lineage = &network["e"].lineage;
    let mut client = LightClient::new(lineage.genesis().clone(), of(3, "abcd"));
    assert_eq!(
        client.follow(lineage.handovers()),
        Err(HandoverError::NoQuorum(3))
    );
    client.trust(of(3, "cdefgh"));
    client.follow(lineage.handovers()).unwrap();
    assert_eq!(client.epoch(), network["h"].epoch());
}

#[test]
fn a_newcomer_counts_itself_in_its_formula_and_never_alone() {
    let mut network = four();
    let epoch = network["a"].epoch().clone();
    let names = ["a", "b", "c", "d", "e"];
    let three = Formula::of(3, (0..4).map(NodeId)).unwrap();
    let with_itself = Formula::nested(2, [NodeId(4)], [three]).unwrap();
    let with_itself = NamedFormula::new(&with_itself, &names).unwrap();
    for (formula, enough, too_few) in [
        (with_itself.clone(), "bcd", "cd"),
        (of(4, "abcde"), "abd", "ab"),
        (of(3, "abe"), "abc", "bcd"),
        (of(1, "ae"), "bcd", "a"),
        (of(2, "abc"), "ab", "ad"),
        (of(3, "efgh"), "bcd", "ab"),
        (of(4, "aefg"), "abc", "bcd"),
    ] {
        let formula = formula.for_follower("e", &epoch).unwrap();
        let find = |name: char| epoch.trust().find(&name.to_string()).unwrap();
        let holds = |names: &str| formula.is_quorum(&names.chars().map(find).collect());
        assert!(holds(enough) && !holds(too_few), "{enough}");
    }
    assert_eq!(of(3, "afg").for_follower("e", &epoch), None);

    network.stop("a");
    network.join("e", with_itself.clone(), "b");
    let goal = network["b"].commits.len() + 3;
    network.run_until(|network| network["e"].commits.len() > goal);
    network.approve(
        "bcd",
        &Amendment::default().with_node(card_of("e"), with_itself),
    );
    network.reach(2);
    network.run_until(|network| network["e"].standing() == Standing::Voter);
}

#[test]
fn a_node_changes_its_formula_its_address_and_its_key_without_asking() {
    let mut network = four();
    network.tell("a", own(|change| change.formula = Some(of(4, "abcd"))));
    network.reach(2);
    let coin = network["b"].epoch().joint_key().cloned();
    network.tell("b", move_to("elsewhere:2"));
    network.reach(3);
    assert_eq!(network["b"].epoch().joint_key(), coin.as_ref());

    let key = key_of("another");
    network["c"].keyring.add(key.clone());
    network["c"].keys.push(key.public_key());
    network.tell("c", own(|change| change.key = Some(key.public_key())));
    network.reach(4);
    assert_eq!(network["c"].link_key(), Some(key.public_key()));
    assert_ne!(network["b"].epoch().joint_key(), coin.as_ref());
    network.drain();
    assert!(
        network
            .running()
            .all(|node| node.machine().status().wishes.is_empty())
    );
}

#[test]
fn an_own_change_that_breaks_intersection_or_grows_the_top_tier_is_refused() {
    let mut network = Network::founded(&[("abcde", of(3, "abcd"))]);
    network.tell("a", own(|change| change.formula = Some(of(1, "ab"))));
    network.tell("b", own(|change| change.formula = Some(of(4, "abcde"))));
    network.run(200);
    assert!(matches!(
        objection(&network["a"]),
        Some(Objection::Disjoint(_))
    ));
    assert_eq!(
        objection(&network["b"]),
        Some(&Objection::LargerTopTier(vec!["e".into()]))
    );
    network.reach(1);
}

#[test]
fn of_two_changes_that_are_safe_apart_and_unsafe_together_exactly_one_passes() {
    let mut network = Network::founded(&[("abcdxy", of(3, "abcd"))]);
    network.tell("x", own(|change| change.formula = Some(of(2, "ab"))));
    network.tell("y", own(|change| change.formula = Some(of(2, "cd"))));
    network.run(600);
    network.reach(2);
    let refused = network.running().filter_map(objection).collect::<Vec<_>>();
    assert!(
        matches!(refused[..], [Objection::Disjoint(_)]),
        "{refused:?}"
    );
    network.drain();
}

#[test]
fn a_node_that_is_handed_a_formula_follows_until_it_consents() {
    let mut network = four();
    network.approve("abc", &Amendment::default().with_formula("d", of(3, "abc")));
    network.reach(2);
    network.run(100);
    assert_eq!(network["d"].standing(), Standing::Unapproved);
    assert!(network["d"].commits.len() + 20 > network["a"].commits.len());
    network.start("d", false);
    network.tell("d", Event::wish(ChangeRequest::Consent(of(3, "abc"))));
    network.start("d", false);
    assert_eq!(network["d"].standing(), Standing::Voter);
    network.drain();
}

#[test]
fn a_change_that_is_stuck_blocks_no_other_and_is_made_again() {
    let mut network = four();
    let needing_e = trust_of(&[("abcde", of(5, "abcde"))]);
    let stuck = Amendment::between(network["a"].epoch(), &needing_e, &[card_of("e")]).unwrap();
    network.approve("abcd", &stuck);
    network.run(300);
    let pending = network["a"].machine().status().changes;
    assert_eq!(
        (pending[0].stage, &pending[0].missing[..]),
        (Stage::Consents, &["e".to_string()][..])
    );

    network.tell("b", move_to("elsewhere:2"));
    network.reach(2);
    network.join("e", of(3, "abcd"), "a");
    network.approve("e", &stuck);
    network.reach(3);
    assert_eq!(network["e"].standing(), Standing::Voter);
    network.drain();
}

#[test]
fn an_approval_can_be_withdrawn() {
    let mut network = four();
    let amendment = Amendment::default().without_node("d");
    network.approve("ab", &amendment);
    network.run(50);
    assert_eq!(
        network["c"].machine().status().changes[0].approvers,
        ["a", "b"]
    );
    network.tell(
        "a",
        Event::Withdraw(ChangeRequest::Approve(amendment.clone()).id()),
    );
    network.run(50);
    network.approve("c", &amendment);
    network.run(300);
    assert_eq!(
        network["c"].machine().status().changes[0].approvers,
        ["b", "c"]
    );
    network.reach(1);
}

#[test]
fn a_node_cannot_outrun_its_removal_by_moving() {
    let mut network = four();
    let next = trust_of(&[("abc", of(2, "abc"))]);
    network.approve(
        "abc",
        &Amendment::between(network["a"].epoch(), &next, &[]).unwrap(),
    );
    // The removal needs a key, and a dealer waits two seconds for a holder that it does not hear.
    network.tamper = Some(Box::new(|from, _, message| {
        let is_receipt = matches!(&message, kith_core::epochs::Message::Control(c) if matches!(**c, kith_core::epochs::Control::Receipt(..)));
        (from != "c" || !is_receipt).then_some(message)
    }));
    let mut moves = 0;
    while network["a"].epoch().trust().size() == 4 {
        moves += 1;
        assert!(moves < 10);
        let epoch = network["a"].epoch().number();
        network.tell(
            "d",
            own(|change| change.address = Some(format!("host:{moves}"))),
        );
        network.reach(epoch + 1);
    }
    assert!(moves > 1, "it did outrun the removal at first");
    network.drain();
}

#[test]
fn a_released_network_binds_its_keys_and_takes_the_fast_lane() {
    let trust = trust_of(&[("abcd", of(3, "abcd"))]);
    let (public, secrets) = coin::deal(&trust, &[7; 32]);
    let config = Config::new(trust, public, Params::fixed_anchors()).unwrap();
    let genesis =
        Epoch::released(&config, ["a", "b", "c", "d"].map(|name| card_of(name).key)).unwrap();
    let mut network = Network::off(genesis);
    for (node, secret) in network.nodes.iter_mut().zip(&secrets) {
        node.keyring = node.keyring.clone().with_dealt_secret(secret.clone());
    }
    network.start_all();
    network.run(200);
    let alone = ordering::Setup::new(config, secrets[0].clone()).unwrap();
    for log in [network["a"].log.clone(), network["a"].machine().snapshot()] {
        let next = Orderer::recover(alone.clone(), log)
            .unwrap()
            .status()
            .next_commit;
        assert_eq!(next, network["a"].machine().next_commit());
    }

    network.approve("abcd", &setting(|s| s.fast_lane = Some(true)));
    network.reach(1);
    let config = network["a"].epoch().config().clone();
    assert_eq!(
        (config.coin_kind(), config.params()),
        (CoinKind::Joint, &Params::fast_lane())
    );
    network.run(50);
    network.drain();
    assert!(network["a"].commits.last().unwrap().time_ms().is_some());
}

/// Four nodes of a network that a dealer has made.
pub(crate) fn released() -> Network {
    let trust = trust_of(&[("abcd", of(3, "abcd"))]);
    let config =
        Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors()).unwrap();
    let keys = ["a", "b", "c", "d"].map(|name| card_of(name).key);
    let mut network = Network::off(Epoch::released(&config, keys).unwrap());
    network.start_all();
    network.run(1);
    network
}
