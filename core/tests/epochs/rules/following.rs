//! Whom a node without a vote asks, and believes.

use kith_core::epochs::{
    Action, Alarm, Amendment, Answer, Control, Event, Note, Outcome, Standing,
};
use kith_core::follow::Lie;
use kith_core::ordering;

use super::ending::without_d;
use super::{at_rest, from};
use crate::data::handovers::{lineage, thinned};
use crate::data::horizon;
use crate::network::Network;
use crate::node::{card_of, of};

/// Whom x asks in turn, if none of them answers.
fn sources(network: &mut Network) -> Vec<String> {
    let mut asked = Vec::new();
    for _ in 0..600 {
        for action in network["x"].probe(Event::Tick) {
            if let Action::Ask(source, _) = action {
                let names = ["a", "b", "c", "d", "e", "f", "x", "y"].into_iter();
                asked.extend(
                    names
                        .filter(|name| card_of(name).key == source)
                        .map(String::from),
                );
            }
        }
    }
    asked.sort();
    asked.dedup();
    asked
}

fn with_source(mut network: Network, formula: &str, source: &str) -> Network {
    network.join("x", of(3, formula), "a");
    network["x"].sources = vec![card_of(source).key];
    network.start("x", false);
    network
}

#[test]
fn it_keeps_to_its_sources_until_it_has_a_part_in_the_network() {
    assert_eq!(
        sources(&mut with_source(at_rest("abcd"), "abcd", "y")),
        ["y"]
    );
    let mut network = with_source(at_rest("abcd"), "abcd", "y");
    network.approve(
        "abcd",
        &Amendment::default().with_node(card_of("x"), of(4, "abcd")),
    );
    network.reach(1);
    assert_eq!(network["x"].standing(), Standing::Unapproved);
    assert_eq!(sources(&mut network), ["a", "b", "c", "d", "y"]);
}

#[test]
fn it_starts_afresh_with_its_sources_only_when_they_change() {
    let mut network = at_rest("abcd");
    let knows_little = network["a"].lineage.clone();
    let joining = |name| Amendment::default().with_node(card_of(name), of(3, "abcd"));
    for (epoch, change) in [(1, joining("e")), (2, joining("f").without_node("e"))] {
        network.approve("abcd", &change);
        network.reach(epoch);
    }
    network.join("x", of(3, "abcd"), "a");
    network["x"].lineage = knows_little;
    network.start("x", false);
    for (closed, newcomer) in [(0, "e"), (1, "f")] {
        let handover = network["a"].lineage.handovers()[closed].clone();
        network["x"].probe(from("a", Control::Handover(handover)));
        assert_eq!(network["x"].probe(Event::done(Outcome::Lacking)), []);
        assert_eq!(sources(&mut network), ["a", "b", "c", "d", newcomer]);
    }
}

#[test]
fn it_takes_the_commits_of_a_past_epoch_by_their_digests_alone() {
    let (mut network, _) = without_d();
    network.join("x", of(3, "abcd"), "a");
    network.signatures.clear();
    network.reach(1);
    assert_eq!(network["x"].commits, network["a"].commits);
}

#[test]
fn it_believes_an_end_only_under_its_own_formula() {
    let handover = lineage(64).handovers()[0].clone();
    let mut network = with_source(at_rest("abcd"), "abd", "y");
    for (signers, latest) in [(3, 0), (4, 1)] {
        network.hear("x", "y", Control::Handover(thinned(&handover, signers)));
        assert_eq!(network["x"].machine().setup().latest.number(), latest);
    }
}

#[test]
fn one_whose_nodes_have_left_raises_one_alarm_and_takes_no_more() {
    let mut network = with_source(at_rest("abcd"), "abd", "a");
    network["x"].is_twin = true;
    network.approve("abcd", &Amendment::default().without_node("d"));
    network.reach(1);
    let commits = network["x"].commits.len();
    network.is_loaded = true;
    network.run_ticks(30);
    assert_eq!(network["x"].alarms, [Alarm::NoQuorum(1)]);
    assert!(network["x"].commits.len() == commits && network["a"].commits.len() > commits);
}

#[test]
fn a_source_that_lies_is_named_and_left() {
    let (_, handover) = without_d();
    let mut answer = Answer::default();
    answer.handover = Some(thinned(&handover, 2));
    let (source, is_garbled) = (card_of("a").key, true);
    for (event, lie) in [
        (Event::Answered(source, answer.into()), Lie::FalseProof),
        (Event::Unanswered { source, is_garbled }, Lie::Malformed),
    ] {
        let mut network = at_rest("abcd");
        network.join("x", of(3, "abcd"), "a");
        network["x"].sources = ["a", "b"].map(|name| card_of(name).key).into();
        network.start("x", false);
        network.tell("x", event);
        assert!(network["x"].notes.contains(&Note::Lied(source, lie)));
        assert_eq!(
            network["x"].machine().status().source,
            Some(card_of("b").key)
        );
    }
}

#[test]
fn it_crosses_each_past_epoch_in_about_one_round_trip() {
    let mut network = at_rest("abcd");
    let knows_little = network["a"].lineage.clone();
    for epoch in 1..=6 {
        network.approve("abcd", &horizon(10 + epoch as u32));
        network.reach(epoch);
    }
    network.join("x", of(3, "abcd"), "a");
    network["x"].lineage = knows_little;
    network.start("x", false);
    let since = network.step;
    network.reach(6);
    assert!(
        network.step - since <= 2 * 6 + 4,
        "{}",
        network.step - since
    );
}

#[test]
fn a_proven_commit_that_the_application_refuses_raises_the_alarm_and_is_not_asked_for_at_once() {
    let mut network = at_rest("abcd");
    (network["d"].refuses, network["d"].is_twin) = (Some("junk"), true);
    network.start("d", false);
    network.approve("abc", &Amendment::default().with_formula("d", of(3, "abc")));
    network.reach(1);
    network.tell("a", Event::Submit("junk".into()));
    network.run_until(|network| !network["d"].alarms.is_empty());
    assert!(matches!(
        network["d"].alarms[..],
        [Alarm::Ordering(ordering::Alarm::RefusedVertex(_))]
    ));
    assert_eq!(network["d"].transactions().count(), 0);
    let asks = |_: &u64| {
        network["d"]
            .probe(Event::Tick)
            .iter()
            .any(|a| matches!(a, Action::Ask(..)))
    };
    let pause = (1..200).find(asks).unwrap();
    assert!((128..=138).contains(&pause), "{pause}");
}
