//! The trace of a real node that was killed.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use kith_trace::Trace;
use serde_json::Value;
use tempfile::tempdir;

use crate::support::{command, json};

const NODES: u16 = 4;
const PATIENCE: Duration = Duration::from_secs(120);

/// Dropping it sends SIGKILL.
struct Node(Child);

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Free ports below those that the system hands out. Whoever holds the one after them owns them.
fn reserve_ports() -> (u16, TcpListener) {
    let tcp = |port| TcpListener::bind(("127.0.0.1", port)).ok();
    let is_free = |port| tcp(port).is_some() && UdpSocket::bind(("127.0.0.1", port)).is_ok();
    let bases = (32_000..32_700).step_by(usize::from(NODES) + 1);
    let mut blocks = bases.filter_map(|base| Some((base, tcp(base + NODES)?)));
    let free = blocks.find(|&(base, _)| (base..base + NODES).all(is_free));
    free.unwrap()
}

fn submit(port: u16, transaction: &str) -> std::io::Result<bool> {
    let mut stream = TcpStream::connect(("127.0.0.1", port))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let head = "POST /v1/transactions HTTP/1.1\r\nconnection: close\r\ncontent-length:";
    let request = format!("{head} {}\r\n\r\n{transaction}", transaction.len());
    stream.write_all(request.as_bytes())?;
    let mut answer = String::new();
    stream.read_to_string(&mut answer)?;
    Ok(answer.starts_with("HTTP/1.1 202"))
}

fn until(mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !done() {
        assert!(Instant::now() < deadline, "the nodes made no progress");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Leaves the trace of n1 in `traces`. The nodes are killed, and all their files are deleted.
pub(crate) fn record_killed_node(traces: &Path, transactions: u16) {
    let (home, (base, _reservation)) = (tempdir().unwrap(), reserve_ports());
    json(
        home.path(),
        &format!("init SYSTEM --dir . --base-port {base}"),
        0,
    );
    let start = |number| {
        let mut command = command(home.path(), &format!("node n{number}"));
        if number == 1 {
            command.arg("--record").arg(traces);
        }
        Node(command.stderr(Stdio::null()).spawn().unwrap())
    };
    let nodes: Vec<_> = (1..=NODES).map(start).collect();
    for number in 0..transactions {
        until(|| submit(base + number % NODES, &format!("pay {number}")).unwrap_or(false));
        std::thread::sleep(Duration::from_millis(20));
    }
    // A trace can be read while it is being written.
    let summary = || Trace::open(traces.join("n1")).and_then(|trace| trace.summarise());
    until(|| summary().unwrap().transactions == u64::from(transactions));
    drop(nodes);
    home.close().unwrap();
}

#[test]
fn a_killed_nodes_trace_replays_in_another_process_without_the_keys() {
    let dir = tempdir().unwrap();
    record_killed_node(dir.path(), 60);
    let report = json(dir.path(), "replay n1", 0);
    assert_eq!(report["diverged_at"], Value::Null);
    assert_eq!(report["full_parts"], 0);
    assert!(report["commits"].as_u64() > Some(0));
    assert!(report["breaks"][0]["cut_at"].is_u64(), "{report}");
    println!(
        "ran for {} s, replayed in {} s",
        report["recorded_s"], report["replay_s"]
    );
}
