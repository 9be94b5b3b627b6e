//! Nodes that fall behind, and come back.

use kith_core::ordering::{Action, Alarm, Note};
use kith_core::{NodeId, NodeSet};
use kith_memory::Time;

use crate::support::{Bench, ids};

const LATE: NodeId = NodeId(3);

#[test]
fn a_long_partition_heals_one_link_at_a_time_without_new_traffic() {
    for (name, island) in [
        ("threshold-4", ids(&[3])),
        ("threshold-4", ids(&[2, 3])),
        ("dependents-7", ids(&[3, 4])),
    ] {
        let mut bench = Bench::new(name, |_, _| {});
        bench.run(10, &bench.all());
        let mainland = bench.all().difference(&island);
        let links = island
            .iter()
            .flat_map(|a| mainland.iter().flat_map(move |b| [(a, b), (b, a)]));
        bench.cluster.network_mut().cut.extend(links);
        bench.run(1000, &bench.all());
        bench.rest(1000);
        while bench.cluster.network_mut().cut.pop_first().is_some() {
            bench.rest(700);
        }
        bench.assert_settled();
    }
}

#[test]
fn an_author_that_is_delayed_past_the_horizon_has_each_transaction_delivered_once() {
    let mut bench = Bench::new("threshold-4", |params, _| params.horizon_rounds = 8);
    bench.cluster.network_mut().slow = Some((LATE, Time::delays(60)));
    bench.run(300, &bench.all());
    assert!(
        bench
            .cluster
            .observer()
            .has_noted(LATE, |note| matches!(note, Note::Requeued(_)))
    );
    bench.cluster.network_mut().slow = None;
    bench.rest(200);
    bench.assert_settled();
}

#[test]
fn a_node_rejoins_from_far_behind_under_load_with_the_largest_payloads() {
    let mut bench = Bench::new("threshold-4", |params, _| {
        (params.max_vertex_bytes, params.max_transaction_bytes) = (4100, 4096);
    });
    bench.transaction_bytes = 4096;
    bench.cluster.crash(LATE);
    let others = ids(&[0, 1, 2]);
    bench.run(2000, &others);
    bench.cluster.restart(LATE).unwrap();
    bench.run(10, &others);
    for _ in 0..600 {
        bench.run(2, &others);
        let status = bench.orderer(LATE).status();
        assert!(
            status
                .peers
                .iter()
                .all(|peer| peer.held_bytes <= 2 * bench.config.peer_buffer_bytes())
        );
        assert!(status.open_rounds <= 128 + 2 * 64);
    }
    let [late, front] = [LATE, NodeId(0)].map(|node| bench.orderer(node).status());
    assert!(
        !late.catching_up && late.round.plus(2) >= front.round,
        "{late:?}"
    );
    bench.rest(2000);
    bench.assert_settled();
}

#[test]
fn dependents_that_need_each_other_come_back_from_under_the_horizon() {
    let mut bench = Bench::new("dependents-7", |_, _| {});
    let (pair, top) = (ids(&[4, 5]), ids(&[0, 1, 2, 3]));
    bench.run(20, &bench.all());
    pair.iter().for_each(|node| bench.cluster.crash(node));
    while bench.orderer(NodeId(0)).status().round.0 < 1020 {
        bench.run(10, &top);
    }
    pair.iter()
        .for_each(|node| bench.cluster.restart(node).unwrap());
    // Their own transactions must commit while the rest never pause for them.
    bench.run(100, &bench.all());
    let submitted = bench.accepted.clone();
    bench.run(200, &top);
    for node in pair.iter() {
        let log = bench.log(node);
        assert!(
            submitted
                .iter()
                .all(|transaction| log.contains(transaction))
        );
        assert!(
            bench
                .cluster
                .observer()
                .has_noted(node, |note| matches!(note, Note::Rejoined(_)))
        );
    }
    bench.rest(100);
    bench.assert_settled();
}

#[test]
fn a_node_behind_what_its_peers_keep_says_so() {
    let mut bench = Bench::new("threshold-4", |_, options| {
        (options.commits_kept, options.snapshot_every_records) = (100, 200);
    });
    let all = bench.all();
    bench.cluster.network_mut().isolate(LATE, &all);
    bench.run(1500, &ids(&[0]));
    bench.cluster.network_mut().cut.clear();
    bench.run(100, &ids(&[0]));
    let alarm = bench.orderer(LATE).status().alarm;
    assert!(
        matches!(alarm, Some(Alarm::BehindRetention { needed, .. }) if needed.0 == 0),
        "{alarm:?}"
    );
    assert_eq!(
        bench
            .cluster
            .observer()
            .count(|_, action| matches!(action, Action::Alarm(_))),
        1
    );
}

#[test]
fn a_node_without_a_live_quorum_names_whom_it_needs_and_still_follows() {
    let mut bench = Bench::new("dependents-7", |_, _| {});
    let (d, g) = (NodeId(3), NodeId(6));
    bench.cluster.crash(d);
    bench.run(100, &ids(&[0]));
    bench.rest(100);
    assert_eq!(
        bench.orderer(g).status().waiting.unwrap().completion,
        NodeSet::of(d)
    );
    assert_eq!(bench.log(g), bench.log(NodeId(0)));
}
