//! Live nodes that cross epochs.

mod changes;
mod http;
mod memory;
mod moves;
mod returns;
mod rotation;

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::path::PathBuf;

use kith_core::epochs::{Amendment, NamedFormula, Settings, Standing};
use kith_core::ordering::{Commit, Params};
use kith_core::trust::Trust;
use kith_core::{CommitIndex, epochs};
use kith_trace::{Compare, Trace};
use tempfile::TempDir;

use super::support::*;
use crate::{Card, Followers, LinkKey, Network, Node, Options};

/// Operators called n1, n2 and so on, of whom the first four found a network from their cards.
struct Club {
    network: Network,
    sockets: Vec<UdpSocket>,
    dir: TempDir,
    is_traced: bool,
}

fn name(node: usize) -> String {
    format!("n{}", node + 1)
}

fn key(node: usize) -> LinkKey {
    follower_key(100 + node as u8)
}

fn of(threshold: usize, nodes: &[usize]) -> NamedFormula {
    let names: Vec<_> = nodes.iter().map(|&node| name(node)).collect();
    NamedFormula::threshold(threshold, &names).unwrap()
}

fn card(node: usize, socket: &UdpSocket) -> Card {
    let address = socket.local_addr().unwrap().to_string();
    key(node).card(&name(node), &address).unwrap()
}

impl Club {
    fn new() -> Self {
        let sockets: Vec<_> = (0..8)
            .map(|_| UdpSocket::bind("127.0.0.1:0").unwrap())
            .collect();
        let cards: Vec<_> = (0..4).map(|node| card(node, &sockets[node])).collect();
        let trust = Trust::symmetric(4).unwrap().admit().unwrap();
        Self {
            network: Network::genesis_of(trust, &cards, Params::fast_lane()).unwrap(),
            sockets,
            dir: tempfile::tempdir().unwrap(),
            is_traced: false,
        }
    }

    fn traced() -> Self {
        Self {
            is_traced: true,
            ..Self::new()
        }
    }

    /// Stops `nodes`, and replays the traces of the first `count` operators.
    async fn assert_replays(&self, nodes: &[Node], count: usize) {
        for node in nodes {
            node.shutdown().await.unwrap();
        }
        for node in 0..count {
            let trace = Trace::open(self.home(node).join("trace")).unwrap();
            assert_eq!(
                trace.replay(Compare::Actions).unwrap().divergence,
                None,
                "{}",
                name(node)
            );
        }
    }

    fn home(&self, node: usize) -> PathBuf {
        self.dir.path().join(name(node))
    }

    fn options_in(&self, network: &Network, node: usize) -> Options {
        let options = Options::member(network.clone(), key(node), self.home(node).join("data"));
        let options = options.unwrap().with_state_dir(self.home(node)).unwrap();
        let socket = self.sockets[node].try_clone().unwrap();
        let options = options.with_name(name(node)).with_socket(socket);
        match self.is_traced {
            true => options.with_trace(self.home(node).join("trace")),
            false => options,
        }
    }

    fn options(&self, node: usize) -> Options {
        self.options_in(&self.network, node)
    }

    async fn restart(&self, node: usize) -> Node {
        Node::start(self.options(node)).await.unwrap()
    }

    /// The four founders, once they have dealt their coin.
    async fn found(&self) -> Vec<Node> {
        self.found_with(|options| options).await
    }

    async fn found_with(&self, adjust: impl Fn(Options) -> Options) -> Vec<Node> {
        let mut nodes = Vec::new();
        for node in 0..4 {
            nodes.push(start_new(adjust(self.options(node))).await);
        }
        all_reach(&nodes, 1).await;
        nodes
    }

    /// Makes `members` the whole network, under three of them. The last is new, and `leaver` goes.
    fn replacement(&self, leaver: usize, members: [usize; 4]) -> Amendment {
        let (formula, new) = (of(3, &members), members[3]);
        let card = card(new, &self.sockets[new]);
        let change = Amendment::default().without_node(&name(leaver));
        let change = change.with_node(card, formula.clone());
        (members[..3].iter()).fold(change, |change, &node| {
            change.with_formula(&name(node), formula.clone())
        })
    }

    /// A newcomer that starts from the handovers of `guide`.
    async fn join(&self, node: usize, guide: &Node, formula: NamedFormula) -> Node {
        let (files, latest) = (guide.handovers(), guide.epoch().number());
        let handovers = (0..latest).map(|closed| files.try_handover(closed).unwrap().unwrap());
        let network = self.network.after(handovers).unwrap();
        start_new(self.options_in(&network, node).with_formula(formula)).await
    }
}

fn with_limit(max_transaction_bytes: u32) -> Amendment {
    let mut settings = Settings::default();
    settings.max_transaction_bytes = Some(max_transaction_bytes);
    Amendment::default().with_settings(settings)
}

fn open(options: Options) -> Options {
    options.with_followers(Followers::Any)
}

async fn all_reach(nodes: &[Node], epoch: u64) {
    for node in nodes {
        soon(node.reach_epoch(epoch)).await.unwrap();
    }
}

async fn all_approve(nodes: &[Node], change: &Amendment) {
    for node in nodes {
        soon(node.approve(change.clone())).await.unwrap();
    }
}

async fn stands(node: &Node, standing: Standing) {
    let what = format!("{node:?} stands as {standing}");
    until(&what, || node.status().epochs.standing == standing).await;
}

/// Submits to `nodes` in turn while `work` runs, numbered from `count` on.
async fn under_load<T>(nodes: &[Node], count: &mut u32, work: impl Future<Output = T>) -> T {
    let is_done = std::cell::Cell::new(false);
    let load = async {
        while !is_done.get() {
            let node = &nodes[*count as usize % nodes.len()];
            soon(node.submit(transaction(*count, 100))).await.unwrap();
            *count += 1;
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    };
    let work = async { (work.await, is_done.set(true)).0 };
    tokio::join!(work, load).0
}

/// With the last of these four stopped, a commit takes the votes of all others.
async fn assert_all_needed(nodes: &mut Vec<Node>, count: &mut u32) {
    assert_agree(nodes, *count).await;
    nodes.pop().unwrap().shutdown().await.unwrap();
    for node in nodes.iter() {
        soon(node.submit(transaction(*count, 4))).await.unwrap();
        *count += 1;
    }
    assert_agree(nodes, *count).await;
    assert!(nodes.iter().all(|node| node.faults().is_empty()));
}

/// The epochs that the stream of commits opens, up to `last`.
async fn openings(node: &Node, last: u64) -> BTreeSet<(u64, CommitIndex)> {
    let (mut commits, mut found) = (node.commits(CommitIndex(0)), BTreeSet::new());
    while (found.len() as u64) < last {
        let commit: Commit = soon(commits.next()).await.unwrap();
        let opened = epochs::Epoch::opened_by(&commit);
        found.extend(opened.map(|epoch| (epoch.number(), epoch.first_commit())));
    }
    found
}
