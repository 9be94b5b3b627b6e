//! A network without load.

use kith_core::NodeId;
use kith_core::ordering::Action;

use crate::support::Bench;

#[test]
fn an_idle_network_is_nearly_silent_and_a_lone_transaction_still_commits() {
    let mut bench = Bench::new("dependents-7", |_, _| {});
    bench.run(20, &bench.all());
    bench.rest(1000);
    let round = bench.orderer(NodeId(0)).status().round;
    bench.cluster.observer().0.borrow_mut().clear();

    // 1,280 ticks, in which each node asks all ten times and answers each of six peers ten times.
    bench.rest(6400);
    let journal = bench.cluster.observer();
    assert_eq!(
        journal.count(|_, action| !matches!(action, Action::Send { .. })),
        0
    );
    assert_eq!(journal.count(|_, _| true), 7 * (10 + 6 * 10));
    assert_eq!(bench.orderer(NodeId(0)).status().round, round);

    bench.submit(NodeId(5));
    bench.rest(25);
    bench.assert_settled();
}
