//! How long a change holds up the transactions that meet it. `--nocapture` shows the figures.

use kith_core::NodeId;
use kith_core::ordering::Commit;
use kith_memory::Observer;
use kith_memory::{Moment, Time};

use crate::changing::{Changing, Kind};
use crate::support::system;

/// The longest that any transaction has taken from its submission to its commit on a watched host.
#[derive(Default)]
struct Slowest {
    now: Time,
    /// Only those that voted before the change, and still do, have transactions to wait for.
    watched: Vec<NodeId>,
    delays: Vec<(NodeId, u64)>,
}

impl Observer for Slowest {
    fn advanced(&mut self, now: Moment) {
        self.now = now.step();
    }

    fn committed(&mut self, host: NodeId, commit: &Commit) {
        let submitted = commit
            .transactions()
            .map(|transaction| u64::from_be_bytes(transaction.bytes[..].try_into().unwrap()));
        if let Some(first) = submitted.min().filter(|_| self.watched.contains(&host)) {
            self.delays
                .push((host, (self.now.0 - first).div_ceil(Time::DELAY.0)));
        }
    }
}

/// In delays, of what is committed during `act` and the 40 delays after it.
fn slowest(network: &mut Changing<Slowest>, act: impl FnOnce(&mut Changing<Slowest>)) -> u64 {
    network.cluster.observer_mut().watched = network.hosts.values().copied().collect();
    act(network);
    network.run(40);
    let delays = std::mem::take(&mut network.cluster.observer_mut().delays);
    let stays = |host| network.hosts.values().any(|&other| other == host);
    let staying = delays.into_iter().filter(|&(host, _)| stays(host));
    staying.map(|(_, delays)| delays).max().unwrap()
}

/// The most that a change of these kinds adds, over `tries` of each at different phases of a round.
fn added_delays(name: &str, crashed: &[u16], kinds: &[Kind], tries: u64) -> u64 {
    let trust = system(name);
    let mut network = Changing::found(&trust, Slowest::default());
    for &node in crashed {
        let host = network.hosts.remove(trust.name(NodeId(node))).unwrap();
        network.cluster.crash(host);
    }
    network.is_loaded = true;
    network.run(60);
    let steady = slowest(&mut network, |_| {});
    let mut worst = Vec::new();
    for &kind in kinds {
        let each = (0..tries).map(|phase| {
            network.run(phase);
            slowest(&mut network, |network| network.change(kind))
        });
        worst.push((kind, each.max().unwrap()));
    }
    println!("{name} without {crashed:?}: at most {steady} delays, and in a change {worst:?}");
    worst
        .into_iter()
        .map(|(_, delays)| delays)
        .max()
        .unwrap()
        .saturating_sub(steady)
}

#[test]
fn a_change_delays_commits_by_at_most_ten_delays() {
    assert!(added_delays("threshold-4", &[], &Kind::ALL, 3) <= 10);
}

#[test]
fn so_does_one_beside_a_crashed_node() {
    for crashed in [0, 3] {
        // A kind on its own, so that no earlier change has made the crash known.
        for kind in Kind::ALL {
            assert!(added_delays("threshold-4", &[crashed], &[kind], 2) <= 10);
        }
    }
}

#[test]
#[ignore = "takes a minute"]
fn larger_networks_keep_to_ten_delays_too() {
    let added = [
        added_delays("dependents-7", &[], &Kind::ALL, 2),
        added_delays("threshold-10", &[], &Kind::ALL, 2),
        added_delays("threshold-10", &[1, 4, 9], &Kind::ALL, 1),
        added_delays("tiered-21", &[], &[Kind::Address, Kind::Replace], 1),
    ];
    assert!(added.iter().all(|&added| added <= 10), "{added:?}");
}
