//! Three nodes a millisecond apart, and a fourth far away. Nobody is faulty.

use kith_core::NodeId;
use kith_core::ordering::{Alarm, Config, Params};
use kith_core::trust::{Formula, Trust};

use crate::network::{Driver, Network, V, settings};

fn busy(params: Params, driver: Driver, round_trip: u64, until: u64) -> Network {
    let mut network = Network::new(params, driver, 1, round_trip / 2);
    (0..V).for_each(|node| network.load(node, 0..until, 2, 8));
    network
}

#[test]
fn each_transaction_of_a_distant_node_commits_within_five_round_trips() {
    for ((params, driver), round_trip) in settings().flat_map(|s| [(s.clone(), 150), (s, 400)]) {
        let mut network = busy(params, driver, round_trip, 6000);
        network.load(V, 0..4000, 50, 8);
        network.run_until(6000);
        let worst = network.worst_latency(V, V);
        assert!(
            worst <= 5 * round_trip,
            "{worst} ms, {driver:?}, {round_trip}"
        );
        assert!(!network.members[V].orderer.status().falling_behind);
    }
}

#[test]
fn after_an_outage_it_is_back_within_ten_round_trips() {
    for (params, driver) in settings() {
        for (round_trip, outage) in [(150, 1000), (150, 5000), (400, 1000), (400, 5000)] {
            let back = 500 + outage + 10 * round_trip;
            let end = back + 1000 + 5 * round_trip;
            let mut network = busy(params.clone(), driver, round_trip, end);
            network.cut_off(500..500 + outage);
            network.load(V, back..back + 1000, 50, 8);
            network.run_until(back);
            let case = format!("{driver:?}, {round_trip}, {outage}, {params:?}");
            assert!(!network.members[V].orderer.status().catching_up, "{case}");
            network.run_until(end);
            let worst = network.worst_latency(V, V);
            assert!(worst <= 5 * round_trip, "{worst} ms, {case}");
        }
    }
}

#[test]
fn it_is_served_while_the_others_fill_their_vertices() {
    let params = || {
        let mut params = Params::fixed_anchors();
        (params.max_vertex_bytes, params.max_transaction_bytes) = (4096, 4000);
        params
    };
    let mut network = Network::new(params(), Driver::TellsTime, 1, 200);
    (0..V).for_each(|node| network.load(node, 0..4000, 1, 4000));
    network.load(V, 0..3000, 50, 8);
    network.run_until(5000);
    assert!(network.worst_latency(V, V) <= 2000);
}

#[test]
fn a_node_that_is_left_behind_says_so() {
    let mut network = busy(Params::fixed_anchors(), Driver::TellsTime, 150, 4000);
    network.cut_off(100..3000);
    network.run_until(3200);
    assert!(network.members[V].orderer.status().falling_behind);
    network.run_until(5000);
    assert!(!network.members[V].orderer.status().falling_behind);
}

#[test]
fn a_link_that_returns_for_a_moment_does_not_hide_that_the_commits_are_gone() {
    for moment in (5..=60).step_by(5) {
        let mut network = Network::new(Params::fixed_anchors(), Driver::TicksOnly, 5, 5);
        network.retention = 100;
        (0..V).for_each(|node| network.load(node, 0..7000, 10, 8));
        network.cut_off(100..1600);
        network.cut_off(1600 + moment..6000);
        network.run_until(7000);
        let alarms = &network.members[V].alarms;
        let raised = matches!(alarms[..], [Alarm::BehindRetention { .. }]);
        assert!(raised, "{alarms:?} after a moment of {moment} ms");
    }
}

#[test]
fn the_pace_keeps_a_node_700_ms_away_within_the_horizon() {
    let mut network = busy(Params::fast_lane(), Driver::TellsTime, 700, 9000);
    network.load(V, 0..5000, 50, 8);
    network.run_until(9000);
    assert!(network.worst_latency(V, V) <= 5 * 700);
}

/// V is in each of its own quorums, so each of its rounds takes a round trip.
fn self_reliant(params: Params, round_trip: u64, until: u64) -> Network {
    let formula = |name| match name {
        "v" => Formula::of(3, [0, 1, 3].map(NodeId)).unwrap(),
        _ => Formula::of(3, [0, 1, 2, 3].map(NodeId)).unwrap(),
    };
    let trust = Trust::new(["a", "b", "c", "v"].map(|name| (name, formula(name))));
    let trust = trust.unwrap().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, params).unwrap();
    let mut network = Network::with(&config, Driver::TellsTime, 1, round_trip / 2);
    (0..V).for_each(|node| network.load(node, 0..until, 2, 8));
    network
}

/// It falls under the horizon again and again.
#[test]
fn so_it_does_for_one_whose_every_quorum_holds_itself() {
    for params in [Params::fixed_anchors(), Params::fast_lane()] {
        let mut network = self_reliant(params, 600, 9000);
        network.load(V, 0..5000, 50, 8);
        network.run_until(9000);
        let worst = network.worst_latency(V, V);
        assert!(worst <= 5 * 600, "{worst} ms");
    }
}

/// The others come to rest a few waves ahead, and its coin for those needs its own share.
#[test]
fn such_a_node_does_not_plod_through_waves_that_the_others_have_decided() {
    for until in (1000..1500).step_by(20) {
        let mut params = Params::fixed_anchors();
        params.fast_anchors = 1;
        let mut network = self_reliant(params, 350, until);
        network.distant_tick = 2 * 350;
        network.load(V, 0..until, 10, 8);
        network.run_until(until + 2000);
        let worst = network.worst_latency(V, V);
        assert!(worst <= 5 * 350, "{worst} ms under load until {until}");
    }
}
