//! Links from a table, stretched ticks, and the clock.

use std::time::Duration;

use kith_core::epochs::{Action, Epochs, Event, Message, Recipients};
use kith_core::ordering::{self, Config, Params};
use kith_core::trust::Trust;
use kith_core::{CommitIndex, Micros, NodeId, NodeSet};
use kith_memory::network::{Regions, RoundTrips};
use kith_memory::{Cluster, Conduct, Host, Moment, Observer, Options};

const A: NodeId = NodeId(0);
const B: NodeId = NodeId(1);

/// In place of a transaction it sends B a hundred numbered messages, and asks for two wake-ups.
struct Probe;

impl Conduct for Probe {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        if !matches!(event, Event::Submit(_)) {
            return machine.step_into(event, actions);
        }
        actions.extend((0..100).map(|number| Action::Send {
            to: Recipients::Seats(machine.epoch().clone(), NodeSet::of(B)),
            message: Message::Ordering(0, ordering::Message::AskDigests(CommitIndex(number))),
        }));
        actions.extend([70_700, 71_234].map(|at| Action::WakeAt(Micros(at))));
    }
}

#[derive(Default)]
struct Seen(Moment, Vec<(NodeId, u64, Event)>);

impl Observer for Seen {
    fn advanced(&mut self, now: Moment) {
        self.0 = now;
    }

    fn event(&mut self, host: NodeId, event: &Event) {
        self.1.push((host, self.0.0, event.clone()));
    }
}

/// Two hosts that have had 70 ms to settle, and of which nothing has been seen.
fn cluster(round_trip_millis: u64, clock: bool) -> Cluster<Regions, Seen> {
    let trust = Trust::symmetric(2).unwrap().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors());
    let table = RoundTrips::equal(Duration::from_millis(round_trip_millis));
    let mut options = Options::default();
    options.clock = clock;
    let mut cluster = Cluster::new(Regions::new(table, 7), Seen::default(), options);
    for mut host in Host::all_of(&config.unwrap(), &[]) {
        host.conduct = Box::new(Probe);
        cluster.add(host);
    }
    cluster.run_until(Moment::millis(70));
    cluster.observer_mut().1.clear();
    cluster
}

/// What `pick` finds among the events of `host`, each with its time in microseconds.
fn seen<T>(
    cluster: &Cluster<Regions, Seen>,
    host: NodeId,
    pick: fn(&Event) -> Option<T>,
) -> (Vec<u64>, Vec<T>) {
    let events = cluster.observer().1.iter().filter(|(at, ..)| *at == host);
    events
        .filter_map(|(_, micros, event)| Some((*micros, pick(event)?)))
        .unzip()
}

fn time(event: &Event) -> Option<()> {
    matches!(event, Event::Time(_)).then_some(())
}

#[test]
fn a_link_keeps_its_order_and_takes_half_a_round_trip_and_up_to_a_tenth_more() {
    let mut cluster = cluster(1, true);
    cluster.submit(A, "go".into());
    cluster.run_until(Moment::millis(71));
    let (times, numbers) = seen(&cluster, B, |event| match event {
        Event::Message {
            message: Message::Ordering(_, ordering::Message::AskDigests(number)),
            ..
        } => Some(number.0),
        _ => None,
    });
    assert_eq!(numbers, Vec::from_iter(0..100));
    assert!(
        70_500 <= times[0] && times[0] < times[99] && times[99] <= 70_550,
        "{times:?}"
    );
}

#[test]
fn both_ends_are_told_of_a_link_that_is_back() {
    let mut cluster = cluster(2, true);
    cluster.reconnect(B);
    cluster.run_until(Moment::millis(80));
    for host in [A, B] {
        let connected = |event: &Event| matches!(event, Event::Connected { .. }).then_some(());
        assert_eq!(seen(&cluster, host, connected).0, [70_000]);
    }
}

#[test]
fn slow_links_stretch_the_tick() {
    for (round_trip, tick) in [(2, 50_000), (140, 300_000), (5000, 2_000_000)] {
        let mut cluster = cluster(round_trip, true);
        cluster.run_until(Moment(5 * tick));
        let ticks = seen(&cluster, A, |event| (*event == Event::Tick).then_some(())).0;
        assert_eq!(ticks[2] - ticks[1], tick);
    }
}

#[test]
fn only_the_latest_wake_up_counts_and_a_machine_without_a_clock_is_told_no_time() {
    for (clock, told) in [(true, &[70_000, 71_234][..]), (false, &[])] {
        let mut cluster = cluster(100, clock);
        cluster.submit(A, "go".into());
        cluster.run_until(Moment::millis(80));
        assert_eq!(seen(&cluster, A, time).0, told);
    }
}
