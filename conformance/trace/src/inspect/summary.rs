//! What happened in a trace, in a few numbers.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use kith_core::Fault;
use serde::Serialize;

use crate::describe::counted;
use crate::{EpochSummary, Report};

/// What happened in a trace. Nodes go by name, and the text form is for a person.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The counts of the whole trace, and the result of replaying it. The waits come from that
    /// replay, so they end at a divergence. All else comes from what was recorded.
    #[serde(flatten)]
    pub replay: Report,
    /// The parts that begin with a recovery from the node's log.
    pub restarts: u64,
    /// The epochs that an `Epochs` was in, at most the last 256.
    pub epochs: Vec<EpochSummary>,
    /// The changes under way when the trace ended, each with what it lacked. They come from the replay.
    pub changes: Vec<String>,
    /// The transactions that it handed back to its operator.
    pub returned: u64,
    /// The first and the last round in which it proposed, in the last epoch in which it did.
    pub rounds: Option<(u64, u64)>,
    /// The index of the first and of the last commit.
    pub commit_indices: Option<(u64, u64)>,
    /// The transactions committed.
    pub transactions: u64,
    /// The anchors committed on the support of a quorum.
    pub direct: u64,
    /// The anchors committed through a later one.
    pub indirect: u64,
    /// The fronts committed by the shortcut.
    pub shortcuts: u64,
    /// Whether the network runs the fast lane.
    pub fast_lane: bool,
    /// The commits whose anchor was a front, however it was decided.
    pub fronts: u64,
    /// How often each node was made to sit out.
    pub sat_out: BTreeMap<String, u64>,
    /// Who sat out when the trace ended. It comes from the replay.
    pub sitting_out: Vec<String>,
    /// The waves whose gate it passed because the fast lane had brought no commit.
    pub fall_backs: u64,
    /// The first round of the last of them.
    pub last_fall_back_round: Option<u64>,
    /// The commits taken over from peers.
    pub caught_up: u64,
    /// The anchors that were passed over.
    pub skipped_anchors: u64,
    /// The vertices that came from another node than their author.
    pub fetched: u64,
    /// How often each peer was blamed for each fault.
    pub faults: BTreeMap<String, BTreeMap<Fault, u64>>,
    /// The peers from which no message came, among those of the last epoch.
    pub silent: Vec<String>,
    /// The latest alarm.
    pub alarm: Option<String>,
    /// Whether it was fetching commits from its peers when the trace ended.
    pub catching_up: bool,
    /// What it was waiting for when the trace ended, or `None` if it was at rest.
    pub waiting: Option<Wait>,
    /// The longest wait that lasted over two ticks or more.
    pub longest_wait: Option<Wait>,
}

/// A stretch in which a node lacked a quorum for one thing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Wait {
    /// What it needed, such as `vertices of round 7`.
    pub need: String,
    /// The event at which the wait was first seen.
    pub since_event: u64,
    /// How long it was seen for.
    pub micros: u64,
    /// Who had given it by then.
    pub heard: Vec<String>,
    /// The nodes in its formula that had not.
    pub missing: Vec<String>,
    /// Missing nodes that would have completed a quorum.
    pub completion: Vec<String>,
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = Duration::from_micros(self.micros);
        let (need, since) = (&self.need, self.since_event);
        write!(f, "{need}, for {time:.1?} from event {since}")?;
        write!(f, "; missing {}", self.missing.join(", "))?;
        write!(f, "; {} would make a quorum", self.completion.join(", "))
    }
}

fn span(span: Option<(u64, u64)>) -> String {
    span.map_or("none".into(), |(first, last)| format!("{first} to {last}"))
}

impl Summary {
    /// Each line of the text form, as a label and a value.
    pub(super) fn rows(&self) -> Vec<(&'static str, String)> {
        let replay = &self.replay;
        let time = Duration::from_micros(replay.recorded_micros);
        let parts = match self.restarts {
            0 => replay.parts.to_string(),
            restarts => format!("{}, of which {restarts} after a restart", replay.parts),
        };
        let mut rows = vec![
            ("node", format!("{} ({})", replay.node, replay.machine)),
            ("events", format!("{} over {time:.1?}", replay.events)),
            ("parts", parts),
        ];
        if replay.full_parts < replay.parts {
            let text = match replay.full_parts {
                0 => "left out".into(),
                full => format!("held in {}", counted(full, "part", "parts")),
            };
            rows.push(("payloads", text));
        }
        rows.extend(replay.breaks.iter().map(|b| ("break", b.to_string())));
        rows.extend(self.epochs.iter().map(|epoch| ("epoch", epoch.to_string())));
        match replay.machine {
            "ordering" => self.add_ordering_rows(&mut rows),
            "follower" => rows.push(self.commits_row()),
            _ => rows.push(("delivered", counted(replay.commits, "value", "values"))),
        }
        if self.returned > 0 {
            let returned = counted(self.returned, "transaction", "transactions");
            rows.push(("returned", returned));
        }
        rows.extend(self.changes.iter().map(|change| ("change", change.clone())));
        for (peer, faults) in &self.faults {
            let line = |(fault, count)| ("fault", format!("{peer} {fault} ({count}×)"));
            rows.extend(faults.iter().map(line));
        }
        if !self.silent.is_empty() {
            rows.push(("silent", self.silent.join(", ")));
        }
        rows.extend(self.alarm.clone().map(|alarm| ("alarm", alarm)));
        let ended = |wait: &&Wait| Some(*wait) != self.waiting.as_ref();
        let longest = self.longest_wait.iter().filter(ended);
        rows.extend(longest.map(|wait| ("longest wait", wait.to_string())));
        rows.extend(replay.fell_back_from.map(|revision| {
            let text = format!("{revision} of the core wrote it, so its replay compared outputs alone, and the waits are this core's");
            ("revision", text)
        }));
        rows.extend(self.last_state());
        let mut waits = self.waiting.iter().chain(&self.longest_wait);
        if waits.any(|wait| wait.need.contains("wave")) {
            // Before the last line, which tells the state.
            let note = "a wave is four rounds whose leader a shared coin picks";
            rows.insert(rows.len() - 1, ("note", note.into()));
        }
        rows
    }

    fn commits_row(&self) -> (&'static str, String) {
        let transactions = counted(self.transactions, "transaction", "transactions");
        let indices = span(self.commit_indices);
        ("commits", format!("{indices}, with {transactions}"))
    }

    fn add_ordering_rows(&self, rows: &mut Vec<(&'static str, String)>) {
        let shortcuts = (self.fast_lane).then(|| format!("{} by the shortcut, ", self.shortcuts));
        let anchors = format!(
            "{}{} direct, {} indirect, {} caught up, {} skipped",
            shortcuts.unwrap_or_default(),
            self.direct,
            self.indirect,
            self.caught_up,
            self.skipped_anchors
        );
        rows.extend([
            ("rounds", span(self.rounds)),
            self.commits_row(),
            ("anchors", anchors),
            ("fetched", counted(self.fetched, "vertex", "vertices")),
        ]);
        if self.fast_lane {
            self.add_fast_lane_rows(rows);
        }
    }

    fn add_fast_lane_rows(&self, rows: &mut Vec<(&'static str, String)>) {
        rows.push(("fronts", format!("{} of the anchors", self.fronts)));
        let benched = |(node, times)| format!("{node} ({times}×)");
        let sat_out: Vec<_> = self.sat_out.iter().map(benched).collect();
        for (label, nodes) in [("sat out", &sat_out), ("sits out", &self.sitting_out)] {
            rows.extend((!nodes.is_empty()).then(|| (label, nodes.join(", "))));
        }
        let waves = counted(self.fall_backs, "wave", "waves");
        let fell_back = match self.last_fall_back_round {
            Some(round) => format!("on the coin in {waves}, last in round {round}"),
            None => "never".into(),
        };
        rows.push(("fell back", fell_back));
    }

    fn last_state(&self) -> Option<(&'static str, String)> {
        let state = match (&self.replay.divergence, &self.waiting) {
            (Some(divergence), _) => {
                let index = divergence.index;
                return Some(("replay", format!("diverges at event {index}")));
            }
            _ if self.replay.machine != "ordering" => return None,
            _ if self.catching_up => "commits from its peers, to catch up".into(),
            (None, Some(wait)) => wait.to_string(),
            (None, None) => "nothing".into(),
        };
        Some(("waiting for", state))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.rows().iter()).try_for_each(|(label, value)| writeln!(f, "{label:<13}{value}"))
    }
}
