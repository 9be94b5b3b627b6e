//! All that the second release stored still opens: see `golden/release-2/README.md`.

#[allow(dead_code)]
#[path = "node/client.rs"]
mod client;

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

use self::client::{Client, assert_agree};

const KITH: &str = env!("CARGO_BIN_EXE_kith");
const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/release-2");
/// The voters come first. The golden ports count up from `GOLDEN_PORT` in this order.
const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "follower"];
const VOTERS: usize = 5;
const GOLDEN_PORT: u16 = 19_500;
const FOUNDERS: &str = "3 of (a, b, c, d)";
/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

#[test]
fn stored_proofs_verify() {
    let (dir, commits) = (golden_copy(), golden_commits());
    for (proof, network, epoch) in [
        ("proofs/epoch-1.json", "genesis", 1),
        ("proofs/epoch-3.json", "genesis", 3),
        ("proofs/epoch-5.json", "genesis", 5),
        ("proofs/from-export.json", "export", 5),
    ] {
        let verdict = json_from(verify(dir.path(), proof, network));
        let commit = &commits[verdict["index"].as_u64().unwrap() as usize];
        assert_eq!(verdict["digest"], commit["digest"], "{proof}");
        assert_eq!(verdict["epoch"], epoch, "{proof}");
    }
}

#[test]
fn stored_traces_replay_and_can_be_inspected() {
    let dir = golden_copy();
    for (trace, parts, commits, epochs) in [
        ("traces/follower", 1, 8, [2, 3]),
        ("mid-change/a", 2, 7, [5, 6]),
    ] {
        let replay = ["replay", trace];
        let inspect = ["inspect", trace, "--html", "page.html"];
        for command in [&replay[..], &inspect] {
            let report = json_from(kith(dir.path(), command));
            assert!(report["diverged_at"].is_null(), "{report}");
            assert_eq!(report["breaks"], json!([]), "{report}");
            assert_eq!(report["commits"], commits, "{report}");
            assert_eq!(report["parts"], parts, "{report}");
            assert_eq!(report["epoch_numbers"], json!(epochs), "{report}");
        }
    }
}

#[test]
fn the_nodes_serve_and_prove_their_commits_and_go_on() {
    let (net, before) = (Net::start(), golden_commits());
    for (name, client) in NAMES.iter().zip(&net.clients) {
        let now = client.commits(0).1["commits"].take();
        for (index, commit) in before.iter().enumerate() {
            for (key, value) in commit.as_object().unwrap() {
                assert_eq!(&now[index][key], value, "{key} of commit {index} at {name}");
            }
        }
    }
    net.assert_commits();
    let ends = before.iter().filter(|c| c["closes_epoch"] == true);
    for commit in ends.chain(before.last()) {
        // A founder, the node with a new key, the one that lost its log, and the follower.
        for node in [0, 3, 4, 5] {
            net.assert_proves(node, commit);
        }
    }
}

#[test]
fn the_pending_approval_is_held_and_counts() {
    let net = Net::start();
    net.assert_commits();
    let status = json_from(kith(net.dir.path(), &["status", "net/a"]));
    assert_eq!(status["epoch"], 5, "{status}");
    assert_eq!(status["changes"][0]["approvers"], json!(["a"]), "{status}");

    // Four of the five must approve, so these three need a.
    for node in ["net/b", "net/c", "net/d"] {
        let approve = ["approve", node, "--max-transaction-bytes", "32768", "--yes"];
        let answer = json_from(kith(net.dir.path(), &approve));
        assert_eq!(answer["change"], status["changes"][0]["digest"]);
    }
    until("the next epoch", || {
        net.clients.iter().all(|c| c.status()["epoch"] == 6)
    });
    net.assert_commits();
}

/// A running copy of the golden network, on free ports.
struct Net {
    dir: TempDir,
    clients: Vec<Client>,
    processes: Vec<Child>,
    _reservation: TcpListener,
}

impl Net {
    fn start() -> Self {
        let (base_port, _reservation) = reserve_ports();
        let address = |node| SocketAddr::from(([127, 0, 0, 1], base_port + node as u16));
        let mut net = Self {
            dir: golden_copy(),
            clients: (0..NAMES.len()).map(address).map(Client).collect(),
            processes: Vec::new(),
            _reservation,
        };
        for (node, name) in NAMES.iter().enumerate() {
            let home = net.dir.path().join("net").join(name);
            let old = format!("127.0.0.1:{}", GOLDEN_PORT + node as u16);
            let config = fs::read_to_string(home.join("node.toml")).unwrap();
            let mut config = config.replace(&old, &address(node).to_string());
            for peer in (0..VOTERS).filter(|&peer| peer != node) {
                config += &format!("addresses.{} = \"{}\"\n", NAMES[peer], address(peer));
            }
            fs::write(home.join("node.toml"), config).unwrap();
            let mut command = Command::new(KITH);
            command.arg("node").arg(&home).stdout(Stdio::null());
            command.stderr(File::create(home.join("stderr")).unwrap());
            net.processes.push(command.spawn().unwrap());
        }
        for (client, process) in net.clients.iter().zip(&mut net.processes) {
            until("a node's HTTP", || {
                assert_eq!(process.try_wait().unwrap(), None);
                !client.status().is_null()
            });
        }
        net
    }

    /// Each node takes a transaction, and all commit them in one order.
    fn assert_commits(&self) {
        let accepted = Vec::from_iter(self.clients.iter().map(|c| c.submit_until_taken()));
        assert_agree(&self.clients, &accepted);
    }

    fn assert_proves(&self, node: usize, commit: &Value) {
        let request = format!("GET /v1/commits/{}/proof", commit["index"]);
        let mut verdict = Value::Null;
        // The first proof may lack a signature that the verifier's formula needs.
        until(&format!("{request} at {}", NAMES[node]), || {
            let (code, proof) = self.clients[node].exchange(&request, b"").unwrap();
            fs::write(self.dir.path().join("proof.json"), proof).unwrap();
            let output = verify(self.dir.path(), "proof.json", "genesis");
            verdict = serde_json::from_slice(&output.stdout).unwrap_or_default();
            code == 200 && output.status.success()
        });
        assert_eq!(verdict["digest"], commit["digest"]);
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        for (name, process) in NAMES.iter().zip(&mut self.processes) {
            let _ = process.kill();
            let _ = process.wait();
            // Shown only if the test has failed.
            let log = fs::read_to_string(self.dir.path().join(format!("net/{name}/stderr")));
            eprintln!("{name}:\n{}", log.unwrap_or_default());
        }
    }
}

/// As in the other tests of nodes, a block of 16 ports belongs to whoever holds its last one.
fn reserve_ports() -> (u16, TcpListener) {
    let tcp = |port| TcpListener::bind(("127.0.0.1", port)).ok();
    let is_free = |port| tcp(port).is_some() && UdpSocket::bind(("127.0.0.1", port)).is_ok();
    let blocks = (20_000..32_000).step_by(16);
    let mut held = blocks.filter_map(|base| Some((base, tcp(base + 15)?)));
    held.find(|&(base, _)| (base..base + 15).all(is_free))
        .unwrap()
}

fn golden_commits() -> Vec<Value> {
    let page = fs::read(Path::new(GOLDEN).join("commits.json")).unwrap();
    let mut page: Value = serde_json::from_slice(&page).unwrap();
    serde_json::from_value(page["commits"].take()).unwrap()
}

fn golden_copy() -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    copy(Path::new(GOLDEN), dir.path());
    dir
}

/// Git does not keep modes, so each secret becomes private again.
fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    } else {
        fs::write(to, fs::read(from).unwrap()).unwrap();
        if to.ends_with("secret.toml") {
            fs::set_permissions(to, fs::Permissions::from_mode(0o600)).unwrap();
        }
    }
}

fn verify(dir: &Path, proof: &str, network: &str) -> Output {
    kith(
        dir,
        &["verify", proof, "--network", network, "--quorums", FOUNDERS],
    )
}

fn kith(dir: &Path, args: &[&str]) -> Output {
    let mut command = Command::new(KITH);
    command.current_dir(dir).args(args).arg("--json");
    command.output().unwrap()
}

#[track_caller]
fn json_from(output: Output) -> Value {
    assert!(output.status.success(), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
