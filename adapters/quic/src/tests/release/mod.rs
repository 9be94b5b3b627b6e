//! A network of release 1 that is upgraded one node at a time.
//!
//! The fourth node is a script that sends and demands the bytes of that release. A machine decides
//! what it says, and every frame in either direction must be a message of version 1.

mod version_1;

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use kith_core::ordering::{Action, Commit, Event, Orderer};
use kith_core::{CommitIndex, NodeId};
use kith_store::Store;
use quinn::{Connection, RecvStream, SendStream};
use serde_json::Value;
use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;

use self::version_1::Message;
use super::support::*;
use crate::{Node, Options};

const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/tests/golden/release-1");
/// Both versions, and the digest that release 1 gave the configuration.
const HELLO: &str = "01000100f74f9a4ace49d8e04f37242b01990e0c7500ef7c9977907359392968cbe2fa26";

/// Copies the golden network into `dir`, with the addresses of `sockets`.
fn restore(dir: &Path, sockets: &[UdpSocket]) {
    for name in ["n1", "n2", "n3", "n4"] {
        let (from, to) = (Path::new(GOLDEN).join("net").join(name), dir.join(name));
        fs::create_dir_all(to.join("data")).unwrap();
        for file in [
            "node.toml",
            "trust.toml",
            "secret.toml",
            "data/000000000000.log",
        ] {
            fs::copy(from.join(file), to.join(file)).unwrap();
            fs::set_permissions(to.join(file), fs::Permissions::from_mode(0o600)).unwrap();
        }
        let mut network = fs::read_to_string(from.join("network.toml")).unwrap();
        for (port, socket) in (19400..).zip(sockets) {
            let address = socket.local_addr().unwrap().to_string();
            network = network.replace(&format!("127.0.0.1:{port}"), &address);
        }
        fs::write(to.join("network.toml"), network).unwrap();
    }
}

type Frames = mpsc::UnboundedSender<(NodeId, Bytes)>;

struct OldPeer {
    endpoint: Mock,
    orderer: Orderer,
    /// By node: the connection, and its streams of votes and of bulk.
    links: [Option<(Connection, [SendStream; 2])>; 3],
    frames: (Frames, mpsc::UnboundedReceiver<(NodeId, Bytes)>),
    commits: Vec<Commit>,
}

async fn read_frames(mut stream: RecvStream, from: NodeId, frames: Frames) {
    while let Ok(length) = stream.read_u32_le().await {
        let mut frame = vec![0; length as usize];
        if stream.read_exact(&mut frame).await.is_ok() {
            let _ = frames.send((from, frame.into()));
        }
    }
}

impl OldPeer {
    async fn dial(&mut self, peer: NodeId) {
        let connection = self.endpoint.connect(peer).await.unwrap();
        let mut votes = connection.open_uni().await.unwrap();
        let hello = [&hex::decode(HELLO).unwrap()[..], b"old peer"].concat();
        votes.write_all(&hello).await.unwrap();
        let (mut stream, mut theirs) = (connection.accept_uni().await.unwrap(), [0; 44]);
        stream.read_exact(&mut theirs).await.unwrap();
        assert_eq!(hex::encode(&theirs[..36]), HELLO);
        tokio::spawn(read_frames(stream, peer, self.frames.0.clone()));
        let (other, frames) = (connection.clone(), self.frames.0.clone());
        tokio::spawn(async move {
            if let Ok(bulk) = other.accept_uni().await {
                read_frames(bulk, peer, frames).await;
            }
        });
        let bulk = connection.open_uni().await.unwrap();
        self.links[peer.index()] = Some((connection, [votes, bulk]));
        self.step(Event::Connected(peer)).await;
    }

    async fn send(&mut self, peer: NodeId, frame: &[u8]) {
        let is_bulk = matches!(
            Message::expect(frame),
            Message::Vertex(..) | Message::Summaries(_)
        );
        if let Some((_, streams)) = &mut self.links[peer.index()] {
            let _ = streams[usize::from(is_bulk)]
                .write_all(&framed(frame))
                .await;
        }
    }

    /// Sends a question of its own to the first node, and picks the answer out of what comes.
    async fn ask<T>(&mut self, question: Message, pick: impl Fn(Message) -> Option<T>) -> T {
        self.send(NodeId(0), &question.encode()).await;
        loop {
            let (_, frame) = soon(self.frames.1.recv()).await.unwrap();
            if let Some(answer) = pick(Message::expect(&frame)) {
                return answer;
            }
        }
    }

    async fn step(&mut self, event: Event) {
        let mut actions = self.orderer.step(event);
        self.orderer.step_into(Event::Flush, &mut actions);
        for action in actions {
            match action {
                Action::Send { to, message } => {
                    for peer in to.iter() {
                        self.send(peer, &message.encode()).await;
                    }
                }
                Action::Serve(request) => {
                    let Ok(answer) = request.answer(&self.commits[..]);
                    for message in answer {
                        self.send(request.peer(), &message.encode()).await;
                    }
                }
                Action::Commit(commit) => self.commits.push(commit),
                Action::Blame { .. } | Action::Alarm(_) => panic!("{action:?}"),
                _ => {}
            }
        }
    }

    /// Takes part until it and all of `nodes` have committed the same `count` transactions.
    async fn agree_with(&mut self, nodes: &[&Node], count: usize) {
        let has_all = |commits: &[Commit]| {
            commits.iter().map(Commit::transaction_count).sum::<usize>() == count
        };
        let is_level = |node: &Node, end| node.history().next_commit() >= CommitIndex(end);
        let mut ticks = tokio::time::interval(Duration::from_millis(50));
        while !has_all(&self.commits)
            || !nodes.iter().all(|n| is_level(n, self.commits.len() as u64))
        {
            let event = tokio::select! {
                _ = ticks.tick() => Event::Tick,
                Some((from, frame)) = self.frames.1.recv() => {
                    Message::expect(&frame);
                    Event::received(from, frame)
                }
            };
            self.step(event).await;
        }
        for node in nodes {
            assert!(self.commits.starts_with(&log(node, count).await));
            assert_eq!(node.faults(), []);
        }
    }
}

#[tokio::test]
async fn upgraded_nodes_need_and_serve_a_peer_of_release_1() {
    let dir = tempfile::tempdir().unwrap();
    let bind = || UdpSocket::bind("127.0.0.1:0").unwrap();
    let sockets = [(); 4].map(|()| bind());
    restore(dir.path(), &sockets);
    let load = |node: usize| Options::load(dir.path().join(format!("n{}", node + 1))).unwrap();
    let start = async |node: usize| {
        let options = load(node).with_socket(sockets[node].try_clone().unwrap());
        Node::start(options.without_http()).await.unwrap()
    };
    let old = load(3);
    let (store, orderer) =
        Store::open(&old.data_dir, old.setup().clone(), old.store.clone()).unwrap();
    let stored = (0..).map_while(|index| store.history().commit(CommitIndex(index)).unwrap());
    let mut peer = OldPeer {
        endpoint: Mock::new(&old.network, &old.key, bind()).of_first_release(),
        orderer,
        links: Default::default(),
        frames: mpsc::unbounded_channel(),
        commits: stored.collect(),
    };

    // Alone, the first node answers from the old log as release 1 did.
    let first = start(0).await;
    peer.dial(NodeId(0)).await;
    let golden = fs::read(Path::new(GOLDEN).join("commits.json")).unwrap();
    let golden: Value = serde_json::from_slice(&golden).unwrap();
    let digests = peer.ask(Message::AskDigests(0), |answer| match answer {
        Message::Digests(0, 0, digests) => Some(digests),
        _ => None,
    });
    let digests: Vec<_> = digests.await.iter().map(hex::encode).collect();
    assert_eq!(
        digests,
        [0, 1].map(|i| golden["commits"][i]["digest"].as_str().unwrap())
    );
    let entries = peer.ask(Message::AskSummaries(1), |answer| match answer {
        Message::Summaries(mut summaries) => Some(summaries.remove(0).2),
        _ => None,
    });
    let slot = entries.await[0].0;
    let is_it = |answer| matches!(answer, Message::Vertex(s, ..) if s == slot).then_some(());
    peer.ask(Message::AskCommitted(vec![(1, 0)]), is_it).await;

    // No quorum is without the old peer. The first node still holds two transactions of release 1.
    let second = start(1).await;
    peer.dial(NodeId(1)).await;
    for count in 5..45 {
        match count % 2 {
            0 => peer.step(Event::Submit("old".into())).await,
            _ => second.submit("new").await.unwrap(),
        }
        soon(peer.agree_with(&[&first, &second], count)).await;
    }

    // The third comes late, and needs the old peer's word to catch up.
    second.shutdown().await.unwrap();
    let third = start(2).await;
    peer.dial(NodeId(2)).await;
    third.submit("late").await.unwrap();
    soon(peer.agree_with(&[&first, &third], 45)).await;
}
