//! Real processes on loopback.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use tokio::net::TcpSocket;

const PATIENCE: Duration = Duration::from_secs(120);

fn command(dir: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kith-libp2p"));
    command.current_dir(dir).args(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

/// The output of a command that ends by itself, or its error.
fn output(dir: &Path, arguments: &[&str], input: &str) -> Result<String, String> {
    let mut child = command(dir, arguments)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim().to_owned();
    match output.status.success() {
        true => Ok(text(output.stdout)),
        false => Err(text(output.stderr)),
    }
}

fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(state) => assert!(Instant::now() < deadline, "{state}"),
        }
        thread::sleep(Duration::from_millis(100));
    }
}

struct Node {
    dir: PathBuf,
    name: &'static str,
    address: String,
    card: String,
    /// It never listens. It keeps others off the port, also while the node is down.
    _port: TcpSocket,
    process: Option<(Child, Receiver<String>)>,
}

impl Node {
    fn new(dir: &Path, name: &'static str) -> Self {
        let port = TcpSocket::new_v4().unwrap();
        port.bind(([127, 0, 0, 1], 0).into()).unwrap();
        port.set_reuseport(true).unwrap();
        let address = format!("/ip4/127.0.0.1/tcp/{}", port.local_addr().unwrap().port());
        let card = output(dir, &["keygen", name, name, &address], "").unwrap();
        Self {
            dir: dir.into(),
            name,
            address,
            card,
            _port: port,
            process: None,
        }
    }

    fn start(&mut self, options: &[&str]) {
        let mut run = command(&self.dir, &["run", self.name, "genesis", &self.address]);
        let mut child = run.args(options).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let (sender, answers) = mpsc::channel();
        thread::spawn(move || lines.try_for_each(|line| sender.send(line.ok()?).ok()));
        self.process = Some((child, answers));
    }

    fn kill(&mut self) {
        if let Some((mut child, _)) = self.process.take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    fn ask(&self, line: &str) -> Result<String, String> {
        let (child, answers) = self.process.as_ref().unwrap();
        writeln!(child.stdin.as_ref().unwrap(), "{line}").unwrap();
        let context = format!("{}, asked {line:.20}", self.name);
        let answer = answers.recv_timeout(PATIENCE).expect(&context);
        let text = answer.strip_prefix("ok ").map(String::from);
        text.ok_or(format!("{context}: {answer}"))
    }

    /// Waits until it is in this epoch with this standing, and nothing is wrong.
    fn reach(&self, state: &str) {
        eventually(|| {
            let status = self.ask("status")?;
            let is_reached = status.starts_with(state) && !status.contains('\t');
            is_reached
                .then_some(())
                .ok_or(format!("{} is at {status}", self.name))
        });
    }

    /// Tries again only where the node has said that it took nothing.
    fn submit(&self, transaction: &str) {
        eventually(|| {
            let answer = self.ask(&format!("submit {transaction}"));
            match answer {
                Err(error) if error.contains("may or may not") => Ok(()),
                other => other.map(drop),
            }
        });
    }

    /// Its commits, up to the one with this transaction.
    fn commits_until(&self, transaction: &str) -> Vec<String> {
        let mut commits = Vec::new();
        loop {
            let commit = eventually(|| self.ask(&format!("read {}", commits.len())));
            let is_last = commit.split('\t').any(|field| field == transaction);
            commits.push(commit);
            if is_last {
                return commits;
            }
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Submits at the first of `nodes`, and returns the commits on which all then agree.
fn order(transaction: &str, nodes: &[&Node]) -> Vec<String> {
    nodes[0].submit(transaction);
    let commits = nodes[0].commits_until(transaction);
    for node in &nodes[1..] {
        assert_eq!(node.commits_until(transaction), commits, "{}", node.name);
    }
    commits
}

fn found(dir: &Path, genesis: &str, founders: &[&Node]) {
    let mut arguments = vec!["genesis", genesis];
    arguments.extend(founders.iter().map(|node| node.card.as_str()));
    output(dir, &arguments, "").unwrap();
}

#[test]
fn a_network_replaces_a_dead_node_outlives_a_kill_feeds_a_follower_and_proves_its_commits() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let [mut a, mut b, mut c, mut dead, mut newcomer, mut follower] =
        ["a", "b", "c", "dead", "newcomer", "follower"].map(|name| Node::new(dir, name));
    found(dir, "genesis", &[&a, &b, &c, &dead]);
    let follower_card = follower.card.clone();
    let admit = ["--follower", &follower_card];
    for node in [&mut a, &mut b, &mut c, &mut dead, &mut follower] {
        node.start(&admit);
    }
    for node in [&a, &b, &c, &dead] {
        node.reach("1 voter");
    }
    order("founded", &[&a, &b, &c, &dead, &follower]);

    dead.kill();
    order("one is dead", &[&b, &a, &c, &follower]);
    newcomer.start(&admit);
    let cards = [&a, &b, &c, &newcomer]
        .map(|node| node.card.as_str())
        .join(" ");
    newcomer.ask(&format!("join {cards}")).unwrap();
    for node in [&a, &b, &c] {
        node.ask(&format!("approve {cards}")).unwrap();
    }
    for node in [&a, &b, &c, &newcomer] {
        node.reach("2 voter");
    }

    // With `c` down, nothing commits without the newcomer's votes.
    let before = order("replaced", &[&newcomer, &a, &b, &c, &follower]);
    c.kill();
    order("one is killed", &[&a, &b, &newcomer, &follower]);
    c.start(&admit);
    let last = c.ask(&format!("read {}", before.len() - 1)).unwrap();
    assert_eq!(Some(&last), before.last());
    c.reach("2 voter");

    // And with `b` down, nothing commits without those of `c`.
    b.kill();
    order("resumed", &[&c, &a, &newcomer, &follower]);
    b.start(&admit);
    follower.reach("2 follower");
    let commits = order("forwarded", &[&follower, &a, &b, &c, &newcomer]);
    let transactions = commits.iter().flat_map(|commit| commit.split('\t').skip(1));
    assert_eq!(
        Vec::from_iter(transactions),
        [
            "founded",
            "one is dead",
            "replaced",
            "one is killed",
            "resumed",
            "forwarded"
        ]
    );

    // The client trusts three of the founders, whose signatures may take a moment to arrive.
    let index = commits.len() - 1;
    let (digest, _) = commits[index].split_once('\t').unwrap();
    found(dir, "other", &[&a, &b, &c, &newcomer]);
    for node in [&newcomer, &follower] {
        let (proof, proven) = eventually(|| {
            let proof = node.ask(&format!("prove {index}"))?;
            output(dir, &["verify", "genesis"], &proof).map(|proven| (proof, proven))
        });
        assert_eq!(proven, format!("{index} {digest}"));
        let error = output(dir, &["verify", "other"], &proof).unwrap_err();
        assert!(error.contains("of this network"), "{error}");
    }
}

#[test]
fn bad_input_gets_an_error_and_costs_neither_the_key_nor_the_node() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let [mut node, other] = ["node", "other"].map(|name| Node::new(dir, name));
    found(dir, "genesis", &[&node]);
    found(dir, "another", &[&node, &other]);
    let address = node.address.clone();
    let refuses = |arguments: &[&str], reason: &str| {
        let error = output(dir, arguments, "").unwrap_err();
        assert!(error.contains(reason), "{error}");
    };
    refuses(
        &["keygen", "node", "node", &address],
        "cannot create the database",
    );
    refuses(
        &["genesis", "genesis", &other.card],
        "cannot create the genesis",
    );
    refuses(
        &["run", "lost", "genesis", &address],
        "cannot open the database",
    );

    node.start(&[]);
    node.reach("1 voter");
    refuses(
        &["run", "node", "genesis", &address],
        "cannot open the database",
    );
    let long = format!("submit {}", "x".repeat(2 << 20));
    for line in [
        "",
        "read x",
        "read 99999",
        "approve",
        "approve 00",
        "join zz",
        &long,
    ] {
        node.ask(line).unwrap_err();
    }
    node.submit("a\tb");
    node.commits_until("a\\tb");
    assert_eq!(node.ask("returned").unwrap(), "");
    node.kill();
    refuses(
        &["run", "node", "another", &address],
        "another configuration",
    );
}
