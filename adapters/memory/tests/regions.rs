//! Links from a table, stretched ticks, and the clock.

use std::time::Duration;

use kith_core::ordering::{
    Action, Config, Event, Message, Orderer, Params, Record, RecoverError, Setup,
};
use kith_core::trust::Trust;
use kith_core::{CommitIndex, Micros, NodeId, NodeSet};
use kith_memory::network::{Regions, RoundTrips};
use kith_memory::{Cluster, Moment, Observer, Options, Process, Time};

const A: NodeId = NodeId(0);
const B: NodeId = NodeId(1);

/// Upon a transaction it sends B a hundred numbered messages, and asks for two wake-ups.
struct Probe(Orderer);

impl Process for Probe {
    fn step(&mut self, _now: Time, event: Event, actions: &mut Vec<Action>) {
        if matches!(event, Event::Submit(_)) {
            actions.extend((0..100).map(|number| Action::Send {
                to: NodeSet::of(B),
                message: Message::AskDigests(CommitIndex(number)),
            }));
            actions.extend([700, 1234].map(|at| Action::WakeAt(Micros(at))));
        }
    }

    fn recover(&mut self, _records: Vec<Record>) -> Result<(), RecoverError> {
        Ok(())
    }

    fn orderer(&self) -> &Orderer {
        &self.0
    }
}

#[derive(Default)]
struct Seen(Moment, Vec<(NodeId, u64, Event)>);

impl Observer for Seen {
    fn advanced(&mut self, now: Moment) {
        self.0 = now;
    }

    fn event(&mut self, node: NodeId, event: &Event) {
        self.1.push((node, self.0.0, event.clone()));
    }
}

impl Seen {
    fn at(&self, node: NodeId, test: fn(&Event) -> bool) -> (Vec<u64>, Vec<Event>) {
        let found = self
            .1
            .iter()
            .filter(|(at, _, event)| *at == node && test(event));
        found
            .map(|(_, micros, event)| (*micros, event.clone()))
            .unzip()
    }
}

fn cluster(round_trip_millis: u64, clock: bool) -> Cluster<Probe, Regions, Seen> {
    let trust = Trust::symmetric(2).unwrap().admit().unwrap();
    let config =
        Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors()).unwrap();
    let probe = |node| {
        Probe(Orderer::new(
            Setup::without_secret(config.clone(), node).unwrap(),
        ))
    };
    let table = RoundTrips::equal(Duration::from_millis(round_trip_millis));
    let mut options = Options::default();
    options.clock = clock;
    Cluster::new(
        vec![probe(A), probe(B)],
        Regions::new(table, 2, 7),
        Seen::default(),
        options,
    )
}

#[test]
fn a_link_keeps_its_order_and_takes_half_a_round_trip_and_up_to_a_tenth_more() {
    let mut cluster = cluster(1, false);
    cluster.submit(A, "go".into());
    cluster.run_until(Moment::millis(1));
    let (times, events) = cluster
        .observer()
        .at(B, |e| matches!(e, Event::Message { .. }));
    let sent = (0..100).map(|number| Event::Message {
        from: A,
        message: Message::AskDigests(CommitIndex(number)),
    });
    assert_eq!(events, sent.collect::<Vec<_>>());
    assert!(
        500 <= times[0] && times[0] < times[99] && times[99] <= 550,
        "{times:?}"
    );
    assert_eq!(
        cluster.observer().at(A, |e| matches!(e, Event::Time(_))).1,
        []
    );
}

#[test]
fn a_cut_loses_what_is_in_flight_and_healing_tells_both_ends() {
    let mut cluster = cluster(2, false);
    cluster.submit(A, "go".into());
    cluster.network_mut().cut_off(B);
    cluster.run_until(Moment::millis(5));
    cluster.network_mut().reconnect(B);
    cluster.run_until(Moment::millis(10));
    let heard = |node| {
        cluster
            .observer()
            .at(node, |e| !matches!(e, Event::Flush | Event::Submit(_)))
    };
    assert_eq!(heard(A), (vec![5000], vec![Event::Connected(B)]));
    assert_eq!(heard(B), (vec![5000], vec![Event::Connected(A)]));
}

#[test]
fn slow_links_stretch_the_tick() {
    for (round_trip, tick) in [(2, 50_000), (140, 300_000), (5000, 2_000_000)] {
        let mut cluster = cluster(round_trip, false);
        cluster.run_until(Moment(2 * tick));
        assert_eq!(
            cluster.observer().at(A, |e| *e == Event::Tick).0,
            [tick, 2 * tick]
        );
    }
}

#[test]
fn the_time_comes_first_in_each_moment_and_only_the_latest_wake_up_counts() {
    let mut cluster = cluster(2, true);
    cluster.submit(A, "go".into());
    cluster.run_until(Moment::millis(10));
    let (time, go) = (
        |micros| Event::Time(Micros(micros)),
        Event::Submit("go".into()),
    );
    assert_eq!(
        cluster.observer().at(A, |_| true).1,
        [time(0), go, Event::Flush, time(1234), Event::Flush]
    );
}
