//! Measurements over long runs, on Linux:
//! `cargo test -p kith-cli --test node -- --ignored --nocapture --test-threads 1 long`

use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::client::Load;
use crate::net::Net;

/// Long enough to pass the horizon and to fill a segment.
const SHORT_RUN: Duration = Duration::from_secs(15);

pub(crate) fn proc_figure(net: &Net, node: usize, file: &str, key: &str) -> f64 {
    let text = fs::read_to_string(format!("/proc/{}/{file}", net.pid(node))).unwrap();
    let line = text
        .lines()
        .find_map(|line| line.strip_prefix(key))
        .unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

fn assert_memory_is_flat(live: usize) {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..4);
    let load = Load::start(&net.clients[..live], 4000, 10);
    load.await_more(100);
    net.kill(live..4);
    let peak_mib_after = |time| {
        sleep(time);
        let peaks = (0..live).map(|node| proc_figure(&net, node, "status", "VmHWM:"));
        (
            peaks.fold(0.0, f64::max) / 1024.0,
            net.clients[0].figure("commits"),
        )
    };
    let (short, short_commits) = peak_mib_after(SHORT_RUN);
    let (long, long_commits) = peak_mib_after(9 * SHORT_RUN);
    println!(
        "{live} of 4 nodes up: {short:.1} MiB after {short_commits} commits, \
         {long:.1} MiB after {long_commits}"
    );
    assert!(long_commits > 5 * short_commits);
    assert!(long <= 1.2 * short);
}

#[test]
#[ignore = "runs for 150 s"]
fn memory_is_flat_with_all_nodes_up() {
    assert_memory_is_flat(4);
}

#[test]
#[ignore = "runs for 150 s"]
fn memory_is_flat_with_a_crashed_peer() {
    assert_memory_is_flat(3);
}

/// Times depend on the machine, so they are shown, and the bytes that a restart reads are checked.
#[test]
#[ignore = "writes 2 GB"]
fn a_restart_does_not_grow_with_the_history() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..4);
    for history_mib in [40, 400] {
        while net.clients[0].figure("log_bytes") < history_mib << 20 {
            let load = Load::start(&net.clients, 16_000, 5);
            load.await_more(200);
            load.stop();
        }
        let commits = net.clients[0].figure("commits");
        net.kill(0..4);
        let started = Instant::now();
        net.start([0]);
        let (took, read) = (started.elapsed(), proc_figure(&net, 0, "io", "rchar:"));
        let segments = fs::read_dir(net.field(0, "data_dir")).unwrap();
        let last = segments
            .map(|entry| entry.unwrap().path())
            .filter(|p| p.extension().is_some_and(|extension| extension == "log"))
            .max();
        let last_bytes = last.unwrap().metadata().unwrap().len() as f64;
        println!(
            "{history_mib} MiB, {commits} commits: {took:.0?}, {:.1} MiB read",
            read / 1048576.0
        );
        assert!(read < last_bytes + 1e6 && last_bytes < 64e6);
        net.start(1..4);
    }
}
