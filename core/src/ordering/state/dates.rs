//! The authors' clocks as the committed history shows them, and the time of a commit.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::ordering::{Commit, Vertex};
use crate::trust::Trust;
use crate::{NodeId, NodeSet, Round};

/// Each author's latest clock in the committed history, and the time of the last commit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dates {
    last_ms: Option<u64>,
    /// Sorted by author. Only the top tier is here: every self-sufficient set has a part in it that
    /// is one too.
    readings: Vec<Reading>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Reading {
    author: NodeId,
    round: Round,
    time_ms: u64,
}

impl Dates {
    /// Of an epoch whose predecessor ended at this time.
    pub(crate) fn after(last_ms: Option<u64>) -> Self {
        let readings = Vec::new();
        Self { last_ms, readings }
    }

    /// The time of a next commit of these vertices: the greatest that the clocks of a self-sufficient
    /// set have reached, and no less than the last commit's.
    ///
    /// Such a set holds a member's whole quorum, so liars cannot push the time ahead. The members
    /// are such a set, so liars cannot hold it behind the slowest member.
    pub(crate) fn time_of(&self, vertices: &[Vertex], trust: &Trust) -> Option<u64> {
        let mut next = self.clone();
        next.read(vertices, trust);
        let mut latest_first = next.readings;
        latest_first.retain(|reading| Some(reading.time_ms) > self.last_ms);
        latest_first.sort_unstable_by_key(|reading| core::cmp::Reverse(reading.time_ms));
        let too_few = latest_first.partition_point(|bound| {
            let reached = latest_first.iter().filter(|r| r.time_ms >= bound.time_ms);
            let reached: NodeSet = reached.map(|reading| reading.author).collect();
            !trust.holds_self_sufficient(&reached)
        });
        latest_first
            .get(too_few)
            .map(|reading| reading.time_ms)
            .or(self.last_ms)
    }

    pub(crate) fn advance(&mut self, commit: &Commit, trust: &Trust) {
        self.read(commit.vertices(), trust);
        self.last_ms = self.last_ms.max(commit.time_ms());
    }

    /// The latest round counts, not the latest time, so that a clock that was ahead can be set right.
    fn read(&mut self, vertices: &[Vertex], trust: &Trust) {
        for vertex in vertices {
            let (author, round) = (vertex.slot().author, vertex.slot().round);
            let Some(time_ms) = vertex
                .time_ms()
                .filter(|_| trust.top_tier().contains(author))
            else {
                continue;
            };
            let reading = Reading {
                author,
                round,
                time_ms,
            };
            match self.readings.binary_search_by_key(&author, |r| r.author) {
                Ok(known) if self.readings[known].round < round => self.readings[known] = reading,
                Ok(_) => {}
                Err(position) => self.readings.insert(position, reading),
            }
        }
    }

    /// Whether a log could hold these.
    pub(crate) fn fits(&self, trust: &Trust) -> bool {
        self.readings.is_sorted_by(|a, b| a.author < b.author)
            && self
                .readings
                .iter()
                .all(|r| trust.top_tier().contains(r.author))
    }
}
