//! A node that calls itself healthy is: it votes or follows, and it does not sit on a transaction.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use kith_core::epochs::{self, Standing};
use kith_core::ordering::Record;
use kith_core::replica::{Action, Note, Trouble, Write};
use kith_core::{Bytes, NodeId};
use kith_memory::Moment;

use super::{Cast, Invariant, Seen, Verdict, require};

/// With a second to spare, since a status waits for the disk.
pub(crate) const STUCK_AFTER: Duration =
    Trouble::STUCK_AFTER.saturating_add(Duration::from_secs(1));

#[derive(Default)]
pub(super) struct TrueHealth {
    hosts: BTreeMap<NodeId, Work>,
}

#[derive(Default)]
struct Work {
    /// Stored, and neither committed nor returned.
    transactions: BTreeSet<Bytes>,
    /// When the host last started, changed its standing, was idle, or added a vertex, a commit or a handover.
    moved_at: Moment,
}

impl Invariant for TrueHealth {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let (name, work) = (cast.name(host), self.hosts.entry(host).or_default());
        if work.transactions.is_empty() {
            work.moved_at = cast.now;
        }
        match seen {
            Seen::Started(_)
            | Seen::Action(Action::Note(Note::Epochs(epochs::Note::Standing(_))))
            | Seen::Durable(
                Write::Record(Record::Proposed(_) | Record::Inserted(_)) | Write::Handover(_),
            ) => work.moved_at = cast.now,
            Seen::Durable(Write::Record(Record::Transaction(bytes))) => {
                _ = work.transactions.insert(bytes.clone())
            }
            Seen::Durable(Write::Returned(returned)) => work
                .transactions
                .retain(|open| !returned.transactions.contains(open)),
            Seen::Committed(commit) => {
                commit
                    .transactions()
                    .for_each(|done| _ = work.transactions.remove(done.bytes));
                work.moved_at = cast.now;
            }
            Seen::Action(Action::Note(Note::Status(status))) if status.troubles.is_empty() => {
                let (standing, still) = (status.epochs.standing, cast.now - work.moved_at);
                let has_seat = cast.seat_of(host, status.epochs.epoch.number()).is_some();
                let expected = match has_seat {
                    true => Standing::Voter,
                    false => Standing::Follower,
                };
                require!(
                    standing == expected,
                    "{name} calls itself healthy as a {standing}, and its log holds a seat: {has_seat}"
                );
                require!(
                    still < STUCK_AFTER,
                    "{name} calls itself healthy, and has sat on a transaction for {still:?}"
                );
            }
            _ => {}
        }
        Ok(())
    }
}
