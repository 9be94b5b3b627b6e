//! From records back to a running node, and from a running node to few records.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crate::epochs::change_tally::ChangeTally;
use crate::epochs::state::{Entry, Own, State, Suspension};
use crate::epochs::{Epoch, Epochs, Setup};
use crate::follow::{FOLLOWER, UNKNOWN};
use crate::ordering::{Checkpoint, Commit, Orderer, Record, RecoverError, Summary, Vertex};
use crate::{NodeId, wire};

/// A node that is being recovered, with what its last records have begun.
struct Recovery {
    node: Epochs,
    /// The vertices of the next commit, if no `Orderer` takes them.
    held: Vec<Vertex>,
    crossing_as: Option<NodeId>,
}

impl Epochs {
    /// A node that has run before, from its records in the order stored.
    ///
    /// They start at the beginning of the log, or at any whole [`snapshot`](Self::snapshot). The log of
    /// an [`Orderer`] or of a follower is one of epoch 0.
    pub fn recover(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Self, RecoverError> {
        Self::recover_with_commits(setup, records, drop)
    }

    /// Like [`recover`](Self::recover), and hands `on_commit` each commit in the log, in order.
    pub fn recover_with_commits(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
        mut on_commit: impl FnMut(Commit),
    ) -> Result<Self, RecoverError> {
        let (mut recovery, mut snapshot) = (None::<Recovery>, 0..0);
        let (mut records, mut end) = ((0..).zip(records).peekable(), 0u64);
        while let Some((position, record)) = records.next() {
            end = position + 1;
            let Record::Checkpoint(start) = record else {
                let recovery = recovery.as_mut().ok_or(RecoverError::NoCheckpoint)?;
                recovery.restore(position, record, &mut on_commit)?;
                continue;
            };
            snapshot = position..end.saturating_add(start.snapshot_records);
            let state = match records.peek() {
                None if end < snapshot.end => return Err(RecoverError::TornSnapshot(position)),
                Some((_, Record::Epochs(bytes))) if end < snapshot.end => match wire::decode(bytes)
                {
                    Ok(Entry::State(state)) => Some(*state),
                    _ => return Err(RecoverError::Inconsistent(end)),
                },
                _ => None,
            };
            if state.is_some() {
                (_, end) = (records.next(), end + 1);
            }
            recovery = Some(Recovery::begin(setup.clone(), position, start, state)?);
        }
        if end < snapshot.end {
            return Err(RecoverError::TornSnapshot(snapshot.start));
        }
        let node = recovery.ok_or(RecoverError::NoCheckpoint)?.node;
        match &node.orderer {
            Some(orderer) if !orderer.has_current_roster() => {
                Err(RecoverError::Inconsistent(snapshot.start))
            }
            Some(orderer) if !node.holds_key_of(orderer.setup().node()) => {
                Err(RecoverError::WrongNode)
            }
            _ => Ok(node),
        }
    }

    fn holds_key_of(&self, node: NodeId) -> bool {
        // A backup can be older than a rotation, and its key erased since.
        let (later, _) = self.setup.holder_in(self.latest().validator_set()).unzip();
        let name = later.unwrap_or(if self.setup.rejoins {
            &self.setup.name
        } else {
            ""
        });
        let seat = self.current.seat(node);
        seat.is_some_and(|seat| self.setup.keys.contains(&seat.key) || seat.name == name)
    }

    /// Records that can replace all that this node has asked to store so far. They hold no past
    /// commit and no handover. Make all of them durable before you rely on any.
    pub fn snapshot(&self) -> Vec<Record> {
        let bare = || Checkpoint::bare(self.current.digest(), FOLLOWER, self.head.0, self.head.1);
        let mut records = match &self.orderer {
            Some(orderer) => orderer.snapshot(),
            None => alloc::vec![Record::Checkpoint(Box::new(bare()))],
        };
        let is_blank =
            !self.current.is_bound() && self.own == Own::default() && self.change_tally.is_blank();
        if let Some(Record::Checkpoint(start)) = records.first_mut().filter(|_| !is_blank) {
            let state = State {
                epoch: Some(self.current.clone()).filter(|epoch| epoch.number() > 0),
                own: self.own.clone(),
                change_tally: self.change_tally.clone(),
            };
            let suspension = Some(&self.own.suspension).filter(|it| **it != Suspension::default());
            start.snapshot_records += 1 + u64::from(suspension.is_some());
            let state = [Entry::State(state.into()).record()].into_iter();
            records.splice(1..1, state.chain(suspension.map(Suspension::record)));
        }
        records
    }
}

impl Recovery {
    fn begin(
        setup: Setup,
        position: u64,
        start: Box<Checkpoint>,
        state: Option<State>,
    ) -> Result<Self, RecoverError> {
        let stored = state.as_ref().and_then(|state| state.epoch.clone());
        let epoch = stored.unwrap_or_else(|| setup.genesis.clone());
        if (start.config, epoch.genesis_digest()) != (epoch.digest(), setup.genesis.digest()) {
            return Err(RecoverError::WrongConfig);
        }
        let mut node = Epochs::at(setup, epoch, (start.stable.next, start.stable.digest));
        node.is_logged = true;
        if let Some(state) = state {
            let change_tally = ChangeTally::restored(state.change_tally, &node.current);
            (node.own, node.change_tally) = (
                state.own,
                change_tally.ok_or(RecoverError::Inconsistent(position + 1))?,
            );
        }
        if start.node != FOLLOWER {
            let setup = node.setup.ordering(&node.current, start.node);
            let mut orderer = Orderer::new(setup.ok_or(RecoverError::WrongNode)?);
            orderer.restore_at(position, Record::Checkpoint(start), &mut drop)?;
            (node.head, node.orderer) = (orderer.head(), Some(orderer));
        }
        Ok(Self {
            node,
            held: Vec::new(),
            crossing_as: None,
        })
    }

    fn restore(
        &mut self,
        position: u64,
        record: Record,
        on_commit: &mut impl FnMut(Commit),
    ) -> Result<(), RecoverError> {
        let node = &mut self.node;
        let applied = match (record, &mut node.orderer) {
            (Record::Epochs(bytes), _) => wire::decode(&bytes)
                .ok()
                .and_then(|entry| self.restore_entry(entry)),
            (Record::Held(vertex), orderer) if orderer.is_none() || vertex.slot().round.0 == 0 => {
                self.held.push(vertex);
                Some(())
            }
            (Record::Commit(summary), orderer) if orderer.is_none() || summary.is_closing() => {
                self.restore_commit(&summary).map(on_commit)
            }
            (record, Some(orderer)) => {
                let mut take = |commit: Commit| {
                    node.change_tally.read(&node.current, usize::MAX);
                    node.change_tally.take(&node.current, &commit);
                    node.head = (commit.index().next(), commit.digest());
                    on_commit(commit);
                };
                return orderer.restore_at(position, record, &mut take);
            }
            (_, None) => None,
        };
        applied.ok_or(RecoverError::Inconsistent(position))
    }

    fn restore_entry(&mut self, entry: Entry) -> Option<()> {
        match entry {
            Entry::State(_) => return None,
            Entry::Own(own) => {
                let suspension = core::mem::take(&mut self.node.own.suspension);
                self.node.own = Own { suspension, ..own };
            }
            Entry::Suspension(suspension) => self.node.own.suspension = suspension,
            Entry::Crossing(node) => self.crossing_as = node,
            Entry::Skipped(next, node) => self.enter(next, node)?,
            Entry::Forsaken => {
                (self.node.orderer, self.node.change_tally) = Default::default();
                self.node.own = Own {
                    is_key_used: true,
                    seeks_renewal: true,
                    formula: self.node.own.formula.take(),
                    ..Own::default()
                };
            }
        }
        Some(())
    }

    /// A crash can have left the vertices of an earlier try before those of the commit.
    fn restore_commit(&mut self, summary: &Summary) -> Option<Commit> {
        let mut held = core::mem::take(&mut self.held);
        let vertices = held.split_off(held.len().checked_sub(summary.entries.len())?);
        let (next, previous) = self.node.head;
        (summary.index == next && (summary.previous == previous || previous == UNKNOWN))
            .then_some(())?;
        let commit = Commit::from_summary(summary, vertices)?;
        if summary.is_closing() {
            let node = self.crossing_as.take();
            self.enter(Epoch::opened_by(&commit)?, node)?;
        } else {
            self.node.head = (next.next(), commit.digest());
        }
        Some(commit)
    }

    fn enter(&mut self, next: Epoch, node: Option<NodeId>) -> Option<()> {
        let fits =
            next.follows(&self.node.current) && node.is_none_or(|node| next.seat(node).is_some());
        fits.then(|| drop(self.node.enter(next, node)))
    }
}
