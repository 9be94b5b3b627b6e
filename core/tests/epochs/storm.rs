//! Changes, crashes and rejoins at random, while messages are lost and overtaken.

use kith_core::Digest;
use kith_core::epochs::{Amendment, ChangeRequest, Standing};
use kith_core::ordering::Params;

use crate::changes::own;
use crate::data::setting;
use crate::network::{Network, trust_of};
use crate::node::{Node, key_of, of};
use crate::returns::lose_log;

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];

/// Draws a number under the bound that it is given.
fn dice(seed: u64) -> impl FnMut(u64) -> u64 {
    let mut state = Digest::of(&seed.to_le_bytes());
    move |bound| {
        state = Digest::of(&state.0);
        u64::from_le_bytes(*state.0.first_chunk().unwrap()) % bound
    }
}

fn weather(network: &mut Network, seed: u64) {
    let (mut lost, mut late) = (dice(!seed), dice(seed));
    let (slow, slowness) = (NAMES[late(5) as usize], 1 + late(40));
    network.tamper = Some(Box::new(move |_, _, message| {
        (lost(20) > 0).then_some(message)
    }));
    network.lag = Some(Box::new(move |from, to, _| {
        late(if from == slow || to == slow {
            slowness
        } else {
            3
        })
    }));
}

fn is_calm(network: &Network) -> bool {
    network.running().all(|node| {
        let status = node.machine().status();
        status.standing == Standing::Voter
            && status.wishes.is_empty()
            && status.epoch == *network["a"].epoch()
    })
}

fn calm_down(network: &mut Network) {
    (network.tamper, network.lag) = (None, None);
    network.run(50);
    network.run_until(is_calm);
    network.drain();
}

/// An approval that comes after its change has passed would wait for ever.
fn may_approve(network: &Network) -> bool {
    network.running().all(|node| {
        let status = node.machine().status();
        let mut wishes = status.wishes.iter();
        status.epoch == network["a"].machine().setup().latest
            && wishes.all(|(wish, _)| !matches!(wish, ChangeRequest::Approve(_)))
    })
}

fn storm(seed: u64, blows: u64) {
    let mut draw = dice(seed);
    let mut params = [Params::fast_lane(), Params::fixed_anchors()][draw(2) as usize].clone();
    params.horizon_rounds = [8, 128][draw(2) as usize];
    let mut network = Network::at_genesis(&trust_of(&[("abcde", of(3, "abcd"))]), params);
    network.run(5);
    for blow in 0..blows {
        weather(&mut network, draw(u64::MAX));
        let (name, label) = (NAMES[draw(5) as usize], format!("{seed}:{blow}"));
        match draw(8) {
            0 => network.tell(name, own(|change| change.address = Some(label))),
            1 => {
                let formula = [of(3, "abcd"), of(2, "ab")][draw(2) as usize].clone();
                network.tell("c", own(|change| change.formula = Some(formula)));
            }
            2 => {
                let key = key_of(&label);
                network[name].keyring.add(key.clone());
                network[name].keys.push(key.public_key());
                network.tell(name, own(|change| change.key = Some(key.public_key())));
            }
            3 if may_approve(&network) => {
                network.approve("abcd", &Amendment::default().with_new_coin_key());
            }
            4 if may_approve(&network) => {
                network.approve("abcd", &setting(|s| s.fast_anchors = Some(draw(3) as u32)));
            }
            5 if network
                .running()
                .all(|node| node.standing() == Standing::Voter) =>
            {
                lose_log(&mut network, "d");
                network.start("d", true);
            }
            6 => {
                network[name].log = network[name].machine().snapshot();
                network.start(name, false);
            }
            _ => network.doomed = Some((network.position(name), draw(400) as usize)),
        }
        network.run(draw(150));
        network.doomed = None;
        if network[name].machine.is_none() {
            network.start(name, false);
        }
    }
    calm_down(&mut network);
    for node in network.running() {
        assert_eq!(node.blamed, [], "{}", node.name);
    }
}

/// `d` runs twice from copies of one log. The two hear other messages, and want other things.
fn twins(seed: u64, blows: u64) {
    let (mut draw, trust) = (dice(seed), trust_of(&[("abcd", of(3, "abcd"))]));
    let mut network = Network::at_genesis(&trust, Params::fast_lane());
    let mut twin = Node::new("d", network["d"].lineage.clone());
    (twin.name, twin.is_twin, network["d"].is_twin) = ("d2".into(), true, true);
    network.nodes.push(twin);
    for blow in 0..blows {
        let [ahead, behind] = match network["d2"].commits.len() > network["d"].commits.len() {
            true => ["d2", "d"],
            false => ["d", "d2"],
        };
        network[behind].log = network[ahead].log.clone();
        network[behind].commits = network[ahead].commits.clone();
        network[behind].lineage = network[ahead].lineage.clone();
        network.start(behind, false);
        weather(&mut network, draw(u64::MAX));
        for name in [ahead, behind, NAMES[draw(3) as usize]] {
            let formula = [of(3, "abcd"), of(2, "ad"), of(2, "bc"), of(1, "d")];
            let formula = formula.get(draw(6) as usize).filter(|_| name >= "d");
            let wish = own(|change| {
                (change.formula, change.address) =
                    (formula.cloned(), Some(format!("{name}:{blow}")));
            });
            network.tell(name, wish);
        }
        network.run(50 + draw(200));
    }
    network.stop("d");
    network.stop("d2");
    calm_down(&mut network);
    let mut blamed = network.running().flat_map(|node| &node.blamed);
    assert!(blamed.all(|&(peer, _)| peer == key_of("d").public_key()));
}

#[test]
fn a_storm_forks_nothing_and_loses_nothing() {
    storm(0, 16);
}

#[test]
fn nor_does_a_node_that_runs_twice() {
    twins(0, 6);
}

#[test]
#[ignore = "runs for minutes"]
fn nor_do_many_of_each() {
    let has_failed =
        |&seed: &u64| std::panic::catch_unwind(|| (storm(seed, 24), twins(seed, 12))).is_err();
    assert_eq!(Vec::from_iter((1..=60).filter(has_failed)), []);
}
