//! Faulty nodes that weaken their formulas, learn the coin, take old keys or invent an end.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use kith_core::epochs::{
    Alarm, Amendment, Card, Control, Epoch, Handover, LightClient, Message, NamedFormula,
    Objection, Standing,
};
use kith_core::ordering;
use kith_core::trust::{Formula, Weakening};
use kith_core::{CommitIndex, Digest, NodeId, Round, Wave};

use crate::changes::{four, objection, own};
use crate::network::Network;
use crate::node::{key_of, names, of};

fn rotate(network: &mut Network, name: &str, seed: &str) {
    let key = key_of(seed);
    network[name].keyring.add(key.clone());
    network[name].keys.push(key.public_key());
    network.tell(name, own(|change| change.key = Some(key.public_key())));
}

/// `a` is faulty. All settings are the defaults. Returns whether the network commits afterwards.
fn starve_leaders(knows_the_coin: bool) -> bool {
    let mut network = four();
    network.drain();
    let leaders = Rc::new(RefCell::new(BTreeMap::from([
        (Round(1), NodeId(2)), // one of the first front
        (Round(4), NodeId(0)), // the first leader
    ])));
    let held = leaders.clone();
    network.tamper = Some(Box::new(move |_, _, message| match &message {
        Message::Ordering(2, ordering::Message::Vertex(vertex))
            if held.borrow().get(&vertex.slot().round) == Some(&vertex.slot().author) =>
        {
            None
        }
        _ => Some(message),
    }));
    // b is off for three seconds, and a is given the further quorum {a, b}.
    network.stop("b");
    let any = [
        of(3, "abcd").formula().clone(),
        of(2, "ab").formula().clone(),
    ];
    let formula = Formula::nested(1, [], any).unwrap();
    let formula = NamedFormula::new(&formula, &["a", "b", "c", "d"]);
    network.approve(
        "acd",
        &Amendment::default().with_formula("a", formula.unwrap()),
    );
    network.reach(2);

    // From the public epoch and its own key alone, a has its own shares and those of b.
    let epoch = network["a"].epoch().clone();
    let (key, config) = (epoch.joint_key().unwrap(), epoch.config());
    let secrets = [0, 1].map(|n| key.unseal(epoch.trust(), NodeId(n), &key_of("a")).unwrap());
    for wave in (2..270).map(Wave) {
        let leader = config.leader_by(wave, NodeId(0), &secrets).unwrap();
        let victim = if knows_the_coin { leader } else { NodeId(2) };
        let round = config.schedule().round_of(wave, 1);
        leaders.borrow_mut().insert(round, victim);
    }
    network.start("b", false);
    let round = |network: &Network| network["c"].machine().status().ordering.round;
    let first = network["c"].commits.len();
    loop {
        let before = round(&network);
        network.run(300);
        if round(&network) == before || network["c"].commits.len() > first {
            break;
        }
    }
    // From here the network is perfect, a behaves, and everyone restarts.
    network.tamper = None;
    network.start_all();
    network.commits_again("c")
}

#[test]
fn a_network_whose_coin_one_node_has_learned_commits_once_it_is_timely_again() {
    assert!(starve_leaders(true), "halted for good");
}

#[test]
fn the_same_losses_without_the_coin_halt_nothing() {
    assert!(starve_leaders(false));
}

fn after_a_takes_the_key(seed: &str) -> bool {
    let mut network = four();
    rotate(&mut network, "d", "fresh key of d");
    network.reach(2);
    network.run(100);
    // Only so that the harness lets d send to a key that is on its own ring. d runs the same code.
    network["d"].is_twin = true;
    rotate(&mut network, "a", seed);
    network.run(1000);
    network.stop("a");
    if network.commits_again("b") {
        return true;
    }
    // The operator of d tries everything: it deletes the old key, restarts, and rejoins.
    network["d"].keys.remove(0);
    network.start("d", false);
    let restarted = network.commits_again("b");
    network.start("d", true);
    restarted || network.commits_again("b")
}

#[test]
fn a_key_that_was_rotated_away_is_of_no_use_to_a_faulty_node() {
    assert!(after_a_takes_the_key("d"), "halted for good");
}

#[test]
fn any_other_key_halts_nothing() {
    assert!(after_a_takes_the_key("fresh key of a"));
}

#[test]
fn a_key_of_any_past_epoch_is_refused_to_another_name_also_after_a_restart() {
    let mut network = four();
    for (epoch, seed) in [(2, "second key of d"), (3, "third key of d")] {
        rotate(&mut network, "d", seed);
        network.reach(epoch);
    }
    for name in ["a", "b", "c", "d"] {
        network[name].log = network[name].machine().snapshot();
        network.start(name, false);
    }
    let card = Card::new("e", "e:1", &key_of("second key of d"));
    network.approve("abcd", &Amendment::default().with_node(card, of(3, "abcd")));
    network.run(200);
    assert_eq!(
        objection(&network["b"]),
        Some(&Objection::KeyTaken("e".into()))
    );
    network.reach(3);
}

#[test]
fn a_node_finds_its_seat_by_name_when_another_has_one_of_its_keys() {
    let mut network = four();
    network["d"].keys.push(key_of("a").public_key());
    network["d"].is_twin = true;
    network.start("d", false);
    let status = network["d"].machine().status();
    assert_eq!(
        (status.node, status.standing),
        (Some(NodeId(3)), Standing::Voter)
    );
}

#[test]
fn an_old_key_is_spent_once_the_network_has_crossed_and_is_never_needed_again() {
    let mut network = four();
    let backup = (network["d"].log.clone(), network["d"].commits.clone());
    rotate(&mut network, "d", "second key of d");
    let spent = |network: &Network| network["d"].machine().status().spent_keys;
    network.run_until(|network| !spent(network).is_empty());
    assert_eq!(spent(&network), [key_of("d").public_key()]);
    assert!(
        network
            .running()
            .filter(|node| node.epoch().number() == 2)
            .count()
            >= 3
    );

    network["d"].keys.remove(0);
    network.start("d", false);
    network.drain();
    (network["d"].log, network["d"].commits) = backup;
    network.start("d", true);
    network.reach(3);
    assert_eq!(network["d"].standing(), Standing::Voter);
}

#[test]
fn one_of_three_unanimous_nodes_cannot_expel_the_other_two() {
    let mut network = Network::founded(&[("abc", of(3, "abc"))]);
    network.tell("a", own(|change| change.formula = Some(of(1, "a"))));
    network.run(400);
    network.approve(
        "a",
        &Amendment::default().without_node("b").without_node("c"),
    );
    network.run(600);
    let lineage = &network["b"].lineage;
    let mut client = LightClient::new(lineage.genesis().clone(), of(3, "abc"));
    client.follow(lineage.handovers()).unwrap();
    assert_eq!(names(client.epoch()), "abc");
    assert_eq!(
        objection(&network["a"]),
        Some(&Objection::Weakens(Weakening::Intersection))
    );
    assert_eq!(names(network["b"].epoch()), "abc");
}

#[test]
fn two_of_five_cannot_expel_the_other_three() {
    let mut network = Network::founded(&[("abcde", of(4, "abcde"))]);
    for name in ["a", "b"] {
        network.tell(name, own(|change| change.formula = Some(of(2, "ab"))));
        network.run(400);
    }
    let without = ["c", "d", "e"]
        .into_iter()
        .fold(Amendment::default(), Amendment::without_node);
    network.approve("ab", &without);
    network.run(600);
    assert_eq!(names(network["c"].epoch()), "abcde");
}

/// The epoch after `epoch`, at any point of its history, with another address for c.
fn invent(epoch: &Epoch, last: &ordering::Commit, host: u8) -> Epoch {
    type Head = (
        u8,
        Option<(u64, Digest, Digest, CommitIndex, Digest, Option<u64>)>,
    );
    let bytes = epoch.encode();
    let (_, rest) = postcard::take_from_bytes::<Head>(&bytes).unwrap();
    let (number, genesis) = (epoch.number() + 1, epoch.genesis_digest());
    let head = (
        number,
        genesis,
        epoch.digest(),
        last.index().next(),
        last.digest(),
        last.time_ms(),
    );
    let mut rest = rest.to_vec();
    let address = rest.windows(3).position(|w| w == b"c:1").unwrap();
    rest[address] = host;
    Epoch::decode(&[postcard::to_allocvec(&(1u8, Some(head))).unwrap(), rest].concat()).unwrap()
}

fn signed_by_the_liars(next: &Epoch) -> Control {
    let statement = Handover::new(next, []).unwrap().statement();
    let liars = [(0, "a"), (1, "b")]
        .map(|(n, name)| statement.signed_by(NodeId(n), key_of(name).sign(&statement)));
    Control::Handover(Handover::new(next, liars).unwrap())
}

/// Five nodes that need four, but a, for which a and b are a quorum. Those two are liars. They
/// sign one invented end for each of `hosts`, and hand them to c, d and e.
fn two_liars_end_the_epoch(hosts: [u8; 3]) -> (Network, Epoch) {
    let mut network = Network::founded(&[("abcde", of(4, "abcde"))]);
    network.approve(
        "abcde",
        &Amendment::default().with_formula("a", of(2, "ab")),
    );
    network.reach(2);
    network.drain();
    network.is_loaded = false;
    network.run(300);
    network.stop("a");
    network.stop("b");
    let (epoch, last) = (
        network["c"].epoch().clone(),
        network["c"].commits.last().cloned(),
    );
    for (name, host) in ["c", "d", "e"].into_iter().zip(hosts) {
        // Only so that an alarm does not end the test.
        network[name].is_twin = true;
        let next = invent(&epoch, last.as_ref().unwrap(), host);
        network.hear(name, "a", signed_by_the_liars(&next));
    }
    network.run(50);
    (network, epoch)
}

#[test]
fn a_voter_does_not_sign_an_end_that_its_own_log_refutes() {
    let (network, epoch) = two_liars_end_the_epoch(*b"xxx");
    let mut client = LightClient::new(epoch.clone(), of(5, "abcde"));
    let _ = client.follow(network["c"].lineage.handovers());
    assert_eq!(
        client.epoch(),
        &epoch,
        "a client that wants all five believes an epoch that nobody approved"
    );
}

#[test]
fn invented_ends_fork_nobody_and_raise_alarms() {
    let (network, epoch) = two_liars_end_the_epoch(*b"xyz");
    for node in network.running() {
        assert_eq!(node.lineage.latest(), &epoch);
        assert!(matches!(
            node.alarms[..],
            [Alarm::Ordering(ordering::Alarm::Diverged(_))]
        ));
    }
}

#[test]
fn an_invented_end_is_refuted_also_while_a_voter_reads_the_notices_of_a_later_commit() {
    let mut network = Network::founded(&[("abcde", of(4, "abcde"))]);
    let weak = Amendment::default().with_formula("a", of(2, "ab"));
    network.approve("abcde", &weak);
    network.reach(2);
    network.drain();
    let epoch = network["c"].epoch().clone();
    let next = invent(&epoch, network["c"].commits.last().unwrap(), b'x');
    network.approve("abcde", &Amendment::default().with_new_coin_key());
    // The dealings of one commit take several steps to read.
    network.run_until(|network| !network["c"].machine().is_resumable());
    network["c"].is_twin = true;
    network.hear("c", "a", signed_by_the_liars(&next));
    assert_ne!(network["c"].lineage.latest(), &next);
    network.reach(3);
}
