//! Plays the peers of node `a`. Nodes go by letter, and a set of them is a word.

use std::prelude::rust_2024::*;
use std::{format, vec};

use crate::coin::Toss;
use crate::ordering::{
    Action, Commit, Config, Event, Message, Note, Orderer, Params, Progress, Record, Setup, Vertex,
    Vote,
};
use crate::trust::{Admissible, Trust};
use crate::{CommitIndex, Fault, NodeId, NodeSet, Round, Slot, Wave};

pub(crate) fn node(letter: char) -> NodeId {
    NodeId(letter as u16 - 'a' as u16)
}

pub(crate) fn nodes(word: &str) -> NodeSet {
    word.chars().map(node).collect()
}

pub(super) fn slot(author: char, round: u64) -> Slot {
    Slot::new(Round(round), node(author))
}

pub(crate) fn vertex(author: char, round: u64, strong: &str, transactions: &[&[u8]]) -> Vertex {
    Vertex::new(
        slot(author, round),
        nodes(strong),
        vec![],
        transactions.iter().copied(),
    )
}

pub(super) fn four() -> Admissible {
    Trust::symmetric(4).unwrap().admit().unwrap()
}

pub(crate) fn params(fast_anchors: u32) -> Params {
    Params {
        fast_anchors,
        ..Params::fixed_anchors()
    }
}

/// A configuration whose first waves have these leaders.
pub(super) fn config(trust: &Admissible, params: &Params, leaders: &str) -> Config {
    let mut candidates = (0..).map(|attempt| {
        let params = Params {
            application: format!("{attempt}"),
            ..params.clone()
        };
        Config::with_predictable_coin_for_simulation(trust.clone(), params).unwrap()
    });
    let wanted = |c: &Config| {
        (0..)
            .zip(leaders.chars())
            .all(|(w, l)| c.predicted_leader(Wave(w)) == Some(node(l)))
    };
    candidates.find(wanted).unwrap()
}

pub(super) struct Script {
    pub(super) node: Orderer,
    pub(super) actions: Vec<Action>,
    /// What the peers say of themselves.
    pub(super) progress: Progress,
    /// Whether the peers vote for the node's vertices.
    pub(super) back_own: bool,
}

impl Script {
    /// The paper's protocol on four nodes.
    pub(super) fn paper(leaders: &str) -> Self {
        Self::new(config(&four(), &params(0), leaders))
    }

    pub(super) fn new(config: Config) -> Self {
        Self::with(Setup::without_secret(config, node('a')).unwrap())
    }

    pub(super) fn with(setup: Setup) -> Self {
        let node = Orderer::new(setup);
        Self {
            progress: node.progress(),
            node,
            actions: vec![],
            back_own: true,
        }
    }

    /// Steps in `event` and a flush.
    pub(super) fn step(&mut self, event: Event) {
        let start = self.actions.len();
        self.node.step_into(event, &mut self.actions);
        self.node.step_into(Event::Flush, &mut self.actions);
        let proposed = self.actions[start..]
            .iter()
            .filter_map(|action| match action {
                Action::Store(Record::Proposed(vertex)) if self.back_own => Some(vertex.clone()),
                _ => None,
            });
        for vertex in proposed.collect::<Vec<_>>() {
            self.certify(&vertex);
        }
    }

    pub(super) fn send(&mut self, from: char, message: Message) {
        self.step(Event::Message {
            from: node(from),
            message,
        });
    }

    pub(super) fn vote(&mut self, voters: &str, vote: Vote) {
        for from in voters.chars() {
            self.send(
                from,
                Message::Votes {
                    progress: self.progress,
                    votes: vec![vote],
                },
            );
        }
    }

    pub(super) fn certify(&mut self, vertex: &Vertex) {
        let peers: String = ('b'..)
            .take(self.node.setup().config().trust().size() - 1)
            .collect();
        self.vote(&peers, Vote::Ready(vertex.slot(), vertex.digest()));
    }

    pub(super) fn deliver(&mut self, vertex: &Vertex) {
        self.step(Event::Message {
            from: vertex.slot().author,
            message: Message::Vertex(vertex.clone()),
        });
        self.certify(vertex);
    }

    /// Delivers the empty vertices that `spec` lists as `author:parents`.
    pub(super) fn round(&mut self, round: u64, spec: &str) {
        for entry in spec.split(' ') {
            let (author, strong) = entry.split_once(':').unwrap_or((entry, ""));
            self.deliver(&vertex(author.parse().unwrap(), round, strong, &[]));
        }
    }

    /// Delivers the vertices of b, c and d, which point at each other alone.
    pub(super) fn rounds(&mut self, rounds: std::ops::RangeInclusive<u64>) {
        for round in rounds {
            self.round(
                round,
                if round == 1 {
                    "b c d"
                } else {
                    "b:bcd c:bcd d:bcd"
                },
            );
        }
    }

    pub(super) fn coin(&mut self, wave: u64, senders: &str) {
        for from in senders.chars() {
            let coin = self.node.setup().config().coin();
            let share = coin.share(&mut Toss::default(), Wave(wave), (node(from), None), 0);
            self.send(
                from,
                Message::Coin {
                    wave: Wave(wave),
                    share,
                },
            );
        }
    }

    pub(super) fn ticks(&mut self, count: usize) {
        (0..count).for_each(|_| self.step(Event::Tick));
    }

    /// Lets these peers report the node's own commits as theirs.
    pub(super) fn agree(&mut self, peers: &str) {
        let progress = Progress {
            stable: CommitIndex(0),
            ..self.node.progress()
        };
        peers.chars().for_each(|from| {
            self.send(
                from,
                Message::Votes {
                    progress,
                    votes: vec![],
                },
            )
        });
    }

    pub(super) fn own_round(&self) -> u64 {
        self.node.status().round.0
    }

    pub(super) fn sent(&self) -> impl Iterator<Item = (&NodeSet, &Message)> {
        self.actions.iter().filter_map(|action| match action {
            Action::Send { to, message } => Some((to, message)),
            _ => None,
        })
    }

    pub(super) fn has_voted(&self, vote: Vote) -> bool {
        self.sent().any(
            |(_, message)| matches!(message, Message::Votes { votes, .. } if votes.contains(&vote)),
        )
    }

    pub(super) fn records(&self) -> Vec<Record> {
        let record = |action: &Action| {
            if let Action::Store(record) = action {
                Some(record.clone())
            } else {
                None
            }
        };
        self.actions.iter().filter_map(record).collect()
    }

    pub(super) fn proposal(&self, round: u64) -> Vertex {
        let records = self.records();
        records
            .iter()
            .filter_map(Record::vertex)
            .find(|v| v.slot() == slot('a', round))
            .unwrap()
            .clone()
    }

    pub(super) fn commits(&self) -> Vec<Commit> {
        let commit = |action: &Action| {
            if let Action::Commit(commit) = action {
                Some(commit.clone())
            } else {
                None
            }
        };
        self.actions.iter().filter_map(commit).collect()
    }

    pub(super) fn anchors(&self) -> Vec<Slot> {
        self.commits().iter().map(Commit::anchor).collect()
    }

    pub(super) fn blamed(&self) -> Vec<(NodeId, Fault)> {
        let blame = |action: &Action| {
            if let Action::Blame { peer, fault } = *action {
                Some((peer, fault))
            } else {
                None
            }
        };
        self.actions.iter().filter_map(blame).collect()
    }

    pub(super) fn has_noted(&self, note: Note) -> bool {
        self.actions.contains(&Action::Note(note))
    }
}
