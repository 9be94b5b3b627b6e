//! A transaction that a follower has forwarded is committed at most once, whatever the links repeat or lose.
//!
//! A faulty voter can propose any transaction that it has seen, so its vertices do not count.

use std::collections::BTreeMap;

use kith_core::{Bytes, CommitIndex, NodeId};

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct ForwardedOnce {
    places: BTreeMap<Bytes, (CommitIndex, usize)>,
}

impl Invariant for ForwardedOnce {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::Committed(commit) = seen else {
            return Ok(());
        };
        let (index, trust) = (commit.index(), cast.epoch_at(commit.index()).trust());
        for (position, transaction) in commit.transactions().enumerate() {
            if let Some(bytes) = cast.forwarded.get(transaction.bytes)
                && cast.is_promised(cast.name(host))
                && cast.is_promised(trust.name(transaction.author))
            {
                let first = *self
                    .places
                    .entry(bytes.clone())
                    .or_insert((index, position));
                require!(
                    first == (index, position),
                    "commit {index} repeats a follower's transaction of commit {}",
                    first.0
                );
            }
        }
        Ok(())
    }
}
