//! Three nodes side by side and a fourth far away, on a machine that is otherwise idle:
//! `cargo test -p kith-cli --test node -- --ignored --nocapture --test-threads 1 distant`

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::client::{Client, Load, assert_agree, numbers_of};
use crate::net::Net;
use crate::relay::Relay;
use crate::until;

const FAR: usize = 3;
const RUN: Duration = Duration::from_secs(15);
const ROUND_TRIPS: u32 = 5;
const RELEASED: &[&str] = &["--fast-anchors", "6"];

fn put_far_away(net: &Net, round_trip: Duration) -> Vec<Relay> {
    let address = |node| net.field(node, "address");
    let relay = |near| {
        let ends = [near, FAR].map(|node| address(node).parse().unwrap());
        let relay = Relay::between(ends, round_trip);
        for ((node, peer), entrance) in [(near, FAR), (FAR, near)].into_iter().zip(relay.entrances)
        {
            net.rewrite(node, "network.toml", address(peer), &entrance.to_string());
        }
        relay
    };
    (0..FAR).map(relay).collect()
}

/// For each transaction, sorted: the time from its POST until the same node lists it as committed.
fn latencies(client: Client, patience: Duration) -> Vec<Duration> {
    let (mut next, done) = (client.figure("commits") as usize, AtomicBool::new(false));
    let follow = || {
        let mut seen = HashMap::new();
        while !done.load(Ordering::Relaxed) {
            for commit in client.commits(next).1["commits"].as_array().unwrap() {
                seen.extend(numbers_of(commit).into_iter().map(|n| (n, Instant::now())));
                next += 1;
            }
            thread::sleep(Duration::from_millis(10));
        }
        seen
    };
    let (posted, seen) = thread::scope(|scope| {
        let (follower, started, mut posted) = (scope.spawn(follow), Instant::now(), Vec::new());
        while started.elapsed() < RUN {
            posted.push((Instant::now(), client.submit(100)));
            thread::sleep(Duration::from_millis(37));
        }
        thread::sleep(patience);
        done.store(true, Ordering::Relaxed);
        (posted, follower.join().unwrap())
    });
    let latency = |(at, number): (Instant, Option<u64>)| {
        let seen = seen.get(&number.expect("a transaction was refused"));
        seen.map_or(Duration::MAX, |seen| *seen - at)
    };
    let mut latencies: Vec<_> = posted.into_iter().map(latency).collect();
    latencies.sort();
    latencies
}

fn assert_served(round_trip_millis: u64, settings: &[&str]) {
    let round_trip = Duration::from_millis(round_trip_millis);
    let mut net = Net::init("threshold-4", settings);
    let (_relays, bound) = (put_far_away(&net, round_trip), ROUND_TRIPS * round_trip);
    net.start(0..4);
    until("links", || {
        let status = net.clients[FAR].status();
        (0..FAR).all(|peer| status["peers"][peer]["connected"] == true)
    });
    let load = Load::start(&net.clients[..FAR], 512, 2);
    let [near, far] = thread::scope(|scope| {
        let measure = |client| scope.spawn(move || latencies(client, 2 * bound));
        let threads = [net.clients[0], net.clients[FAR]].map(measure);
        threads.map(|thread| thread.join().unwrap())
    });
    let (accepted, rounds) = (load.stop(), net.clients[0].figure("round"));
    println!(
        "{round_trip:?} {settings:?}: {} transactions of load, {rounds} rounds",
        accepted.len()
    );
    for (name, latencies) in [("near", &near), ("far", &far)] {
        let late = latencies.iter().filter(|&&latency| latency > bound).count();
        let [median, p99, most] =
            [50, 99, 100].map(|p| latencies[(latencies.len() - 1) * p / 100].as_millis());
        let count = latencies.len();
        println!(
            "  {name}: median {median} ms, p99 {p99} ms, most {most} ms; {late} of {count} late"
        );
    }
    assert!(near.iter().chain(&far).all(|&latency| latency <= bound));
    assert_agree(&net.clients, &accepted);
    net.assert_no_complaints();
}

#[test]
#[ignore = "is timed, and runs for 20 s"]
fn a_node_150_ms_away_is_served_by_default() {
    assert_served(150, &[]);
}

#[test]
#[ignore = "is timed, and runs for 20 s"]
fn a_node_150_ms_away_is_served_on_the_released_settings() {
    assert_served(150, RELEASED);
}

#[test]
#[ignore = "is timed, and runs for 20 s"]
fn a_node_400_ms_away_is_served_by_default() {
    assert_served(400, &[]);
}

#[test]
#[ignore = "is timed, and runs for 20 s"]
fn a_node_400_ms_away_is_served_on_the_released_settings() {
    assert_served(400, RELEASED);
}
