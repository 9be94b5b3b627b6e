//! DAGs as plain text, and a node that knows nothing but the commit rule.
//!
//! Nodes go by letter, and trust three of the four unless a line says otherwise.
//!
//! ```text
//! fast_anchors: 1      fixed anchors, in place of the fast lane
//! needs: a:ab          the only quorum of a is a and b
//! coin: 0:c 1:d        the leaders of the waves whose coin opens
//! 2-3: a:abc b:abd     in rounds 2 and 3, a points at a, b and c, and b at a, b and d
//! commits: 1:abcd 4:a  the expected anchors, each by its round and its authors
//! ```

use std::collections::BTreeMap;
use std::prelude::rust_2024::*;
use std::vec;

use crate::ordering::commit_rule::{self, Anchors, Choice, List, Roster};
use crate::ordering::state::Dag;
use crate::ordering::tests::script::{node, nodes, params, vertex};
use crate::ordering::{Commit, Params, Schedule, Vertex};
use crate::trust::{Formula, Trust};
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot, Wave};

pub(super) type Anchor = (Round, NodeSet);

#[derive(Clone)]
pub(super) enum Arrival {
    /// From its author, and not yet certified.
    Received(Vertex),
    Certified(Vertex),
    Coin(Wave, NodeId),
}

pub(super) struct Fixture {
    pub(super) trust: Trust,
    schedule: Schedule,
    pub(super) arrivals: Vec<Arrival>,
    pub(super) commits: Vec<Anchor>,
}

impl Fixture {
    pub(super) fn parse(text: &str) -> Self {
        let mut formulas = vec![Formula::of(3, nodes("abcd").iter()).unwrap(); 4];
        let (mut settings, mut arrivals, mut commits) = (Params::fast_lane(), vec![], vec![]);
        for line in text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with('#'))
        {
            let (key, rest) = line.split_once(':').unwrap_or_default();
            for word in rest.split_whitespace() {
                let (left, right) = word.split_once(':').unwrap_or((word, ""));
                let (letter, number) = (|text: &str| text.parse().unwrap(), left.parse::<u64>());
                match key {
                    "fast_anchors" => settings = params(number.unwrap() as u32),
                    "needs" => {
                        let formula = Formula::of(right.len(), nodes(right).iter()).unwrap();
                        formulas[node(letter(left)).index()] = formula;
                    }
                    "coin" => {
                        arrivals.push(Arrival::Coin(Wave(number.unwrap()), node(letter(right))))
                    }
                    "commits" => commits.push((Round(number.unwrap()), nodes(right))),
                    rounds => {
                        let (first, last) = rounds.split_once('-').unwrap_or((rounds, rounds));
                        for round in first.parse().unwrap()..=last.parse().unwrap() {
                            let vertex = vertex(letter(left), round, right, &[]);
                            arrivals.push(Arrival::Received(vertex.clone()));
                            arrivals.push(Arrival::Certified(vertex));
                        }
                    }
                }
            }
        }
        Self {
            trust: Trust::new(["a", "b", "c", "d"].into_iter().zip(formulas)).unwrap(),
            schedule: Schedule::new(&settings),
            arrivals,
            commits,
        }
    }

    /// A node that takes the shortcut on the quorums of `letter`.
    pub(super) fn observer(&self, letter: char) -> Observer<'_> {
        Observer {
            fixture: self,
            shortcut_formula: self.trust.formula(node(letter)),
            leader_is_early: false,
            dag: Dag::new(4, Round(0)),
            roster: Roster::new(self.trust.top_tier()),
            coins: BTreeMap::new(),
            commits: vec![],
        }
    }
}

pub(super) struct Observer<'a> {
    fixture: &'a Fixture,
    pub(super) shortcut_formula: &'a Formula,
    pub(super) leader_is_early: bool,
    dag: Dag,
    roster: Roster,
    coins: BTreeMap<Wave, NodeId>,
    commits: Vec<Anchor>,
}

/// A list whose leader comes a round too soon.
struct EarlyLeader<A>(A);

impl<A: Anchors> EarlyLeader<A> {
    fn true_round(&self, round: Round) -> Round {
        match round.0 - self.last().0 {
            3 => round.next(),
            4 => round.minus(1),
            _ => round,
        }
    }
}

impl<A: Anchors> Anchors for EarlyLeader<A> {
    fn last(&self) -> Round {
        self.0.last()
    }

    fn has_anchor(&self, round: Round) -> bool {
        self.0.has_anchor(self.true_round(round))
    }

    fn authors(&self, round: Round) -> Option<NodeSet> {
        self.0.authors(self.true_round(round))
    }
}

impl Observer<'_> {
    /// Takes in each arrival, and returns all anchors that it has committed.
    pub(super) fn watch(mut self, arrivals: &[Arrival]) -> Vec<Anchor> {
        for arrival in arrivals.iter().cloned() {
            let mut changed = self.take(arrival);
            while let Some(choice) = self.choose(changed) {
                self.commit(choice);
                changed = Round(0);
            }
        }
        self.commits
    }

    /// Returns the earliest round that has changed.
    fn take(&mut self, arrival: Arrival) -> Round {
        match arrival {
            Arrival::Coin(wave, leader) => {
                self.coins.insert(wave, leader);
                self.fixture.schedule.round_of(wave, 1)
            }
            Arrival::Received(vertex) => {
                let slot = vertex.slot();
                if self.dag.vertex(slot).is_none() {
                    self.dag.hold(vertex);
                }
                slot.round
            }
            Arrival::Certified(vertex) => {
                let slot = vertex.slot();
                self.dag.hold(vertex);
                self.dag.deliver(slot);
                while let Some(next) = self.dag.next_insertable(Slot::new(Round(0), NodeId(0))) {
                    self.dag.insert(next, Round(0));
                }
                slot.round
            }
        }
    }

    fn choose(&self, changed: Round) -> Option<Choice> {
        let Fixture {
            trust, schedule, ..
        } = self.fixture;
        let last = self.commits.last().map_or(Round(0), |anchor| anchor.0);
        let list = List {
            schedule: *schedule,
            last,
            top_tier: trust.top_tier(),
            roster: &self.roster,
            committed: |round| self.dag.committed(round),
            coin: |wave| self.coins.get(&wave).copied(),
        };
        let settled = if self.leader_is_early {
            commit_rule::next_commit(&self.dag, &EarlyLeader(list), trust, changed)
        } else {
            commit_rule::next_commit(&self.dag, &list, trust, changed)
        };
        let shortcut =
            commit_rule::shortcut(&self.dag, last, self.roster.front(), self.shortcut_formula);
        settled.or(shortcut.filter(|_| schedule.is_fast_lane()))
    }

    fn commit(&mut self, Choice { round, authors, .. }: Choice) {
        let history = self.dag.new_history(round, &authors, Round(0));
        history
            .iter()
            .for_each(|vertex| self.dag.commit(vertex.slot()));
        let index = CommitIndex(self.commits.len() as u64);
        let commit = Commit::new(index, Digest::of(b""), history).unwrap();
        let committed = |round| self.dag.committed(round);
        self.roster.advance(&commit, committed, &self.fixture.trust);
        self.commits.push((round, authors));
    }
}
