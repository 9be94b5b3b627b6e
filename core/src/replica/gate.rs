//! The durability gate: writes go in, and the actions that rest on them come out once they are durable.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::api::Brief;
use super::{Action, Note, Write, millis};
use crate::ordering::Record;
use crate::{CommitIndex, Micros};

/// Records that nothing waits for stay in memory until the next status, or up to this size.
const DEFERRED_BYTES: usize = 1 << 20;
/// What a record or a held action counts beyond its payload.
pub(super) const ENTRY_BYTES: usize = 128;
/// How long an action that is in no hurry waits for a write that something else needs.
const PATIENCE: u64 = millis(1);
/// After a wait in vain, this many writes wait for nothing. So waiting costs little where it does
/// not help: while a peer is down, or when the peers are far apart.
const IMPATIENT_WRITES: u32 = 32;

/// What some writes add to the storage that jobs read.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Stored {
    /// The index after that of their last commit, if they have one.
    pub(super) next_commit: Option<CommitIndex>,
    /// Whether they have a handover or a closing commit.
    pub(super) ends_epoch: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Gate {
    /// Those that no `Persist` has taken yet, and their size.
    #[serde(serialize_with = "count", deserialize_with = "so_many")]
    writes: Vec<Write>,
    bytes: usize,
    unwritten: Stored,
    /// How many `Persist`s have ended.
    durable: u64,
    /// Present while one is under way.
    open: Option<Stored>,
    /// The first time that was told after the open one began. The batch that began it may have been long.
    open_since: Option<Micros>,
    /// Each with the number of `Persist`s that must have ended.
    #[serde(serialize_with = "briefs", deserialize_with = "notes")]
    held: VecDeque<(u64, Action)>,
    is_hurried: bool,
    deadline: Option<Micros>,
    impatient_writes: u32,
    bytes_since_snapshot: usize,
}

impl Gate {
    pub(super) fn write(&mut self, write: Write) {
        if let Write::Commit(commit) = &write {
            self.unwritten.next_commit = Some(commit.index().next());
            self.unwritten.ends_epoch |= commit.summary().is_closing();
        }
        self.unwritten.ends_epoch |= matches!(write, Write::Handover(_));
        self.bytes += write.bytes();
        self.writes.push(write);
    }

    /// A new log begins with the records of a snapshot. A crash must leave all of them or none.
    pub(super) fn join_first_snapshot(&mut self) {
        if let Some(Write::Record(Record::Checkpoint(start))) = self.writes.first() {
            let count = (start.snapshot_records as usize + 1).min(self.writes.len());
            let records = self.writes.drain(..count).filter_map(|write| match write {
                Write::Record(record) => Some(record),
                _ => None,
            });
            let snapshot = Write::Snapshot(records.collect());
            self.writes.insert(0, snapshot);
        }
    }

    /// Keeps `action` until all earlier writes are durable.
    pub(super) fn hold(&mut self, action: Action) {
        self.hurry();
        self.hold_idly(action);
    }

    /// The same for an action that may wait a moment to share a later one's write.
    pub(super) fn hold_patiently(&mut self, action: Action, now: Micros) {
        if !self.writes.is_empty() {
            self.is_hurried |= self.impatient_writes > 0;
            self.deadline.get_or_insert(now.plus(PATIENCE));
        }
        self.hold_idly(action);
    }

    pub(super) fn hurry(&mut self) {
        self.is_hurried |= !self.writes.is_empty();
    }

    /// The same for one that is no reason to write.
    pub(super) fn hold_idly(&mut self, action: Action) {
        let pending = u64::from(self.is_open()) + u64::from(!self.writes.is_empty());
        self.held.push_back((self.durable + pending, action));
    }

    /// What names the `Persist` that will take the next write.
    pub(super) fn pending(&self) -> u64 {
        self.durable + u64::from(self.is_open()) + 1
    }

    pub(super) fn has_ended(&self, persist: u64) -> bool {
        persist <= self.durable
    }

    /// The next action that may be carried out. They come in the order in which they were held.
    pub(super) fn release(&mut self) -> Option<Action> {
        let due = self
            .held
            .pop_front_if(|(needed, _)| *needed <= self.durable);
        due.map(|(_, action)| action)
    }

    pub(super) fn upon_persisted(&mut self) -> Stored {
        self.durable += u64::from(self.is_open());
        self.open_since = None;
        self.open.take().unwrap_or_default()
    }

    pub(super) fn upon_time(&mut self, now: Micros) {
        self.open_since = self.open_since.or(self.is_open().then_some(now));
    }

    pub(super) fn is_open(&self) -> bool {
        self.open.is_some()
    }

    pub(super) fn open_since(&self) -> Option<Micros> {
        self.open_since
    }

    /// When a write must begin, if an action is waiting patiently for one.
    pub(super) fn due_at(&self) -> Option<Micros> {
        self.deadline.filter(|_| !self.is_open())
    }

    /// What waits in memory behind the open write.
    pub(super) fn backlog_bytes(&self) -> usize {
        self.bytes + self.held.len() * ENTRY_BYTES
    }

    pub(super) fn bytes_since_snapshot(&self) -> usize {
        self.bytes_since_snapshot
    }

    /// The next `Persist`, if one is due. `snapshot` must cover all writes so far.
    pub(super) fn persist(&mut self, now: Micros, snapshot: Option<Write>) -> Option<Action> {
        let is_late = self.deadline.is_some_and(|deadline| deadline <= now);
        let is_due =
            self.is_hurried || is_late || self.bytes >= DEFERRED_BYTES || snapshot.is_some();
        if !is_due || self.is_open() {
            return None;
        }
        self.impatient_writes = match is_late && !self.is_hurried {
            true => IMPATIENT_WRITES,
            false => self.impatient_writes.saturating_sub(1),
        };
        self.bytes_since_snapshot = match snapshot {
            Some(_) => 0,
            None => self.bytes_since_snapshot.saturating_add(self.bytes),
        };
        self.writes.extend(snapshot);
        (self.is_hurried, self.deadline) = (false, None);
        (self.open, self.bytes) = (Some(core::mem::take(&mut self.unwritten)), 0);
        Some(Action::Persist(core::mem::take(&mut self.writes)))
    }
}

// The gate never looks at what it holds, so a replay needs only what it compares.

fn count<S: Serializer>(writes: &[Write], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(writes.iter().map(|_| 0u8))
}

fn so_many<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Write>, D::Error> {
    let count = Vec::<u8>::deserialize(from)?.len();
    Ok(alloc::vec![Write::Snapshot(Vec::new()); count])
}

fn briefs<S: Serializer>(held: &VecDeque<(u64, Action)>, to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(
        held.iter()
            .map(|(needed, held)| (needed, Brief::from(held))),
    )
}

fn notes<'de, D: Deserializer<'de>>(from: D) -> Result<VecDeque<(u64, Action)>, D::Error> {
    let note = |(needed, brief)| (needed, Action::Note(Note::Replayed(brief)));
    Ok(Vec::deserialize(from)?.into_iter().map(note).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(gate: &mut Gate) {
        gate.write(Write::Record(Record::Transaction("pay".into())));
    }

    fn released(gate: &mut Gate) -> usize {
        core::iter::from_fn(|| gate.release()).count()
    }

    #[test]
    fn an_action_waits_for_each_earlier_write_and_for_no_later_one() {
        let (mut gate, now, action) = (Gate::default(), Micros(0), || Action::WakeAt(Micros(0)));
        gate.hold(action());
        write(&mut gate);
        assert!(gate.persist(now, None).is_none(), "nothing waits for it");
        gate.hold(action());
        assert!(gate.persist(now, None).is_some());
        gate.hold(action());
        write(&mut gate);
        gate.hold(action());
        assert!(gate.persist(now, None).is_none(), "one is open");
        assert_eq!(released(&mut gate), 1);
        gate.upon_persisted();
        gate.upon_persisted();
        assert_eq!(released(&mut gate), 2);
        assert!(gate.persist(now, None).is_some());
        gate.upon_persisted();
        assert_eq!(released(&mut gate), 1);
    }

    /// How many of 330 patient actions wait, if a hurried one always follows or never does.
    fn waits(is_followed: bool) -> usize {
        let (mut gate, now) = (Gate::default(), Micros(0));
        let waits = |_: &u32| {
            write(&mut gate);
            gate.hold_patiently(Action::WakeAt(now), now);
            let waits = gate.persist(now, None).is_none();
            if is_followed {
                gate.hurry();
            }
            assert_eq!(gate.persist(now.plus(PATIENCE), None).is_some(), waits);
            gate.upon_persisted();
            waits
        };
        (0..330).filter(waits).count()
    }

    #[test]
    fn waiting_goes_on_only_while_it_saves_writes() {
        assert_eq!((waits(true), waits(false)), (330, 10));
    }
}
