//! A network of nodes in one test, and what they log.

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fmt, io};

use bytes::Bytes;
use kith_core::ordering::{Commit, Params};
use kith_core::trust::{Formula, Trust};
use kith_core::{CommitIndex, NodeId};
use quinn::Connection;
use tempfile::TempDir;
use tokio::sync::mpsc;
use tracing::subscriber::DefaultGuard;

use crate::transport::endpoint::{CONNECTION_WINDOW_BYTES, Endpoint};
use crate::transport::hello::{Failure, Greeted, Hello};
use crate::transport::resolver::Resolver;
use crate::transport::{Arrival, Credit, Setup, Transport};
use crate::{Followers, LinkKey, LinkStatus, Network, Node, Options, Secret};
use kith_node::links::system_lookup;

/// Only a test that fails waits this long.
pub(super) const PATIENCE: Duration = Duration::from_secs(90);

/// A node's port stays bound while it is down, so that no other test can take it.
pub(super) struct Net {
    pub(super) network: Network,
    pub(super) secrets: Vec<Secret>,
    sockets: Vec<UdpSocket>,
    pub(super) dir: TempDir,
}

impl Net {
    pub(super) fn new(size: usize) -> Self {
        Self::with(size, |_| {})
    }

    pub(super) fn with(size: usize, adjust: impl FnOnce(&mut Params)) -> Self {
        Self::on(&vec!["127.0.0.1:0"; size], adjust)
    }

    pub(super) fn on(addresses: &[&str], adjust: impl FnOnce(&mut Params)) -> Self {
        let (bind, size) = (|at| UdpSocket::bind(at).unwrap(), addresses.len());
        let sockets: Vec<_> = addresses.iter().map(bind).collect();
        let addresses = sockets.iter().map(|s| s.local_addr().unwrap().to_string());
        let trust = Trust::symmetric(size).unwrap().admit().unwrap();
        let mut params = Params::fixed_anchors();
        adjust(&mut params);
        let (network, secrets) = Network::deal(trust, params, addresses.collect()).unwrap();
        let dir = tempfile::tempdir().unwrap();
        let net = Self {
            network,
            secrets,
            sockets,
            dir,
        };
        (0..size).for_each(|node| net.options(node).create_log().unwrap());
        net
    }

    pub(super) fn data_dir(&self, node: usize) -> PathBuf {
        self.dir.path().join(node.to_string())
    }

    pub(super) fn socket(&self, node: usize) -> UdpSocket {
        self.sockets[node].try_clone().unwrap()
    }

    pub(super) fn options(&self, node: usize) -> Options {
        let (network, secret) = (self.network.clone(), self.secrets[node].clone());
        let options = Options::new(network, secret, self.data_dir(node)).unwrap();
        // Most tests have too few real nodes to answer it.
        options
            .with_socket(self.socket(node))
            .without_log_check_for_testing()
    }

    pub(super) async fn start(&self, node: usize) -> Node {
        Node::start(self.options(node)).await.unwrap()
    }

    pub(super) async fn start_first(&self, count: usize) -> Vec<Node> {
        let mut nodes = Vec::new();
        for node in 0..count {
            nodes.push(self.start(node).await);
        }
        nodes
    }

    /// Starts all voters, and lets anyone follow them.
    pub(super) async fn start_open(&self) -> Vec<Node> {
        let mut nodes = Vec::new();
        for node in 0..self.secrets.len() {
            let options = self.options(node).with_followers(Followers::Any);
            nodes.push(Node::start(options).await.unwrap());
        }
        nodes
    }

    /// A follower with the key [`follower_key`], which takes any `threshold` of the voters.
    pub(super) fn follower(&self, number: u8, threshold: usize) -> Options {
        let (name, key) = (format!("f{number}"), follower_key(number));
        let (formula, dir) = (self.any(threshold), self.dir.path().join(&name));
        Options::follower(self.network.clone(), name, key, formula, dir).unwrap()
    }

    pub(super) fn any(&self, threshold: usize) -> Formula {
        Formula::of(threshold, self.network.config().trust().nodes().iter()).unwrap()
    }

    /// Dials as `node`, from a port of its own.
    pub(super) fn mock(&self, node: usize) -> Mock {
        self.mock_on(&self.secrets[node], UdpSocket::bind("127.0.0.1:0").unwrap())
    }

    pub(super) fn mock_on(&self, secret: &Secret, socket: UdpSocket) -> Mock {
        Mock::new(&self.network, secret.link_key(), socket)
    }

    pub(super) fn hello(&self) -> Hello {
        Hello::new(self.network.genesis())
    }

    /// A connection that reads nothing after the hello.
    pub(super) async fn greet(&self, mock: &Mock, peer: u16) -> Greeted {
        mock.greet(self.hello(), peer).await.unwrap()
    }

    /// A node's links without a node behind them. It is held up while arrivals are not taken.
    pub(super) fn bare(&self, node: usize) -> (Transport, Arrivals) {
        let (sender, arrivals) = mpsc::unbounded_channel();
        let deliver = move |peer, arrival, credit| _ = sender.send((peer, arrival, credit));
        let transport = Transport::start_at(
            None,
            &self.network,
            &self.secrets[node],
            self.socket(node),
            deliver,
        );
        (transport.unwrap(), arrivals)
    }
}

/// An endpoint with a key, which does nothing by itself.
pub(super) struct Mock {
    pub(super) endpoint: Endpoint,
    network: Network,
    key: LinkKey,
}

impl Mock {
    pub(super) fn new(network: &Network, key: &LinkKey, socket: UdpSocket) -> Self {
        let mut setup = Setup::new(network, key);
        setup.socket = Some(socket);
        Self {
            endpoint: Endpoint::new(&mut setup).unwrap(),
            network: network.clone(),
            key: key.clone(),
        }
    }

    pub(super) async fn connect(&self, peer: NodeId) -> Result<Connection, Failure> {
        let resolver = Resolver::new(self.network.address(peer), system_lookup());
        (self.endpoint.connect_to(self.network.key(peer), &resolver)).await
    }

    pub(super) async fn greet(&self, hello: Hello, peer: u16) -> Result<Greeted, Failure> {
        let connection = self.connect(NodeId(peer)).await?;
        connection.set_receive_window(CONNECTION_WINDOW_BYTES.into());
        hello.greet(connection, self.key.public_key()).await
    }
}

pub(super) fn follower_key(number: u8) -> LinkKey {
    LinkKey::from_seed(&[number; 32]).unwrap()
}

pub(super) async fn start_new(options: Options) -> Node {
    options.create_log().unwrap();
    Node::start(options).await.unwrap()
}

/// Has `node` commit one transaction after another, numbered from `first`, until it has made
/// `commits` in all. Returns the number after the last.
pub(super) async fn commit_until(node: &Node, first: u32, commits: u64) -> u32 {
    let (mut number, mut stream) = (first, node.commits(node.history().next_commit()));
    while node.history().next_commit().0 < commits {
        soon(node.submit(transaction(number, 100))).await.unwrap();
        while soon(stream.next()).await.unwrap().transaction_count() == 0 {}
        number += 1;
    }
    number
}

pub(super) type Arrivals = mpsc::UnboundedReceiver<(NodeId, Arrival, Credit)>;

pub(super) async fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out: {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[track_caller]
pub(super) fn soon<T>(future: impl Future<Output = T>) -> impl Future<Output = T> {
    let (future, caller) = (Box::pin(future), std::panic::Location::caller());
    async move {
        let timed = tokio::time::timeout(PATIENCE, future).await;
        timed.unwrap_or_else(|_| panic!("timed out at {caller}"))
    }
}

pub(super) fn link(node: &Node, peer: u16) -> LinkStatus {
    let mut links = node.status().links.into_iter();
    links.find(|link| link.node == NodeId(peer)).unwrap()
}

pub(super) async fn connected(nodes: &[Node]) {
    let up = |node: &Node| node.status().links.iter().filter(|l| l.connected).count();
    until("links", || nodes.iter().all(|n| up(n) + 1 >= nodes.len())).await;
}

pub(super) fn metric(node: &Node, name: &str) -> u64 {
    let (metrics, start) = (node.metrics(), format!("{name} "));
    let value = metrics.lines().find_map(|line| line.strip_prefix(&start));
    value.unwrap().parse().unwrap()
}

pub(super) fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_le_bytes(), message].concat()
}

pub(super) fn transaction(number: u32, bytes: usize) -> Bytes {
    let mut transaction = number.to_be_bytes().to_vec();
    transaction.resize(bytes.max(4), 7);
    transaction.into()
}

/// The commits from the first until `count` transactions are in them.
pub(super) async fn log(node: &Node, count: usize) -> Vec<Commit> {
    let (mut commits, mut log, mut seen) = (node.commits(CommitIndex(0)), Vec::new(), 0);
    while seen < count {
        let commit = soon(commits.next()).await.unwrap();
        assert_eq!(commit.index().0, log.len() as u64);
        seen += commit.transaction_count();
        log.push(commit);
    }
    log
}

/// All nodes commit the transactions numbered below `count`, each once and in one order.
pub(super) async fn assert_agree(nodes: &[Node], count: u32) {
    let first = log(&nodes[0], count as usize).await;
    let numbers: Vec<_> = (first.iter().flat_map(Commit::transactions))
        .map(|t| u32::from_be_bytes(*t.bytes.first_chunk().unwrap()))
        .collect();
    assert_eq!(numbers.len(), count as usize);
    assert_eq!(BTreeSet::from_iter(numbers), (0..count).collect());
    for node in &nodes[1..] {
        assert!(log(node, count as usize).await == first, "{node:?} differs");
    }
}

/// What is logged on this thread, which in a test runs all links.
#[derive(Clone, Default)]
pub(super) struct Logs(Arc<Mutex<Vec<u8>>>);

impl Logs {
    pub(super) fn capture() -> (Self, DefaultGuard) {
        // With only one subscriber, a thread without any can switch a line off for all.
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry());
        let logs = Self::default();
        let writer = logs.clone();
        let subscriber = tracing_subscriber::fmt().with_ansi(false);
        let subscriber = subscriber.with_writer(move || writer.clone()).finish();
        (logs, tracing::subscriber::set_default(subscriber))
    }

    /// Waits for a warning of the node `name` that holds `words`.
    pub(super) async fn expect(&self, name: &str, words: &str) {
        let parts = ["WARN", &format!("node=\"{name}\""), words];
        let has_all = |line: &str| parts.iter().all(|part| line.contains(part));
        until(words, || self.to_string().lines().any(has_all)).await;
    }
}

impl fmt::Display for Logs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0.lock().unwrap()))
    }
}

impl io::Write for Logs {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
