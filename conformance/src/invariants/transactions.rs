//! Each transaction that a node has accepted is committed exactly once, or is returned, and never both.
//!
//! One from a log that was lost or given up may be either or neither, but is not committed twice.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::epochs::ReturnReason;
use kith_core::ordering::{Commit, Record};
use kith_core::replica::Write;
use kith_core::{Bytes, CommitIndex, NodeId};

use super::{Cast, Invariant, Seen, Verdict, require};
use crate::run::SHORTEST_TRANSACTION;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Open,
    Committed(CommitIndex, usize),
    Returned,
    /// Returned by a log that another may have taken it from.
    Uncertain,
}

#[derive(Default)]
pub(super) struct ExactlyOnce {
    accepted: BTreeMap<Bytes, (NodeId, Fate)>,
    /// Those of correct nodes that are promised nothing. One that is lied to may propose them again.
    unpromised: BTreeSet<Bytes>,
}

/// Like any client, a faulty node can submit the same bytes twice. It keeps to shorter ones than the run's.
fn is_foreign(transaction: &[u8]) -> bool {
    transaction.len() < SHORTEST_TRANSACTION.into()
}

impl ExactlyOnce {
    fn commit(&mut self, cast: &Cast, commit: &Commit) -> Verdict {
        let (index, trust) = (commit.index(), cast.epoch_at(commit.index()).trust());
        for (position, transaction) in commit.transactions().enumerate() {
            let (author, here) = (
                trust.name(transaction.author),
                Fate::Committed(index, position),
            );
            let is_taken = self.accepted.contains_key(transaction.bytes)
                || self.unpromised.contains(transaction.bytes);
            let known = self
                .accepted
                .get_mut(transaction.bytes)
                .filter(|(host, _)| cast.name(*host) == author);
            match known {
                _ if cast.is_faulty(author) || is_foreign(transaction.bytes) => {}
                _ if !cast.is_promised(author) && is_taken => {}
                Some((_, fate)) if [Fate::Open, Fate::Uncertain, here].contains(fate) => {
                    *fate = here
                }
                Some((_, fate)) => {
                    return Err(format!(
                        "commit {index} has a transaction of {author} that is {fate:?}"
                    ));
                }
                None => {
                    return Err(format!(
                        "commit {index} has a transaction that {author} never took"
                    ));
                }
            }
        }
        Ok(())
    }
}

impl Invariant for ExactlyOnce {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let name = cast.name(host);
        match seen {
            Seen::Durable(Write::Record(Record::Transaction(bytes))) if !cast.is_promised(name) => {
                self.unpromised.insert(bytes.clone());
            }
            _ if !cast.is_promised(name) => {}
            Seen::Durable(Write::Record(Record::Transaction(bytes))) if !is_foreign(bytes) => {
                _ = self.accepted.insert(bytes.clone(), (host, Fate::Open))
            }
            Seen::Committed(commit) => self.commit(cast, commit)?,
            Seen::Durable(Write::Returned(returned)) => {
                for bytes in returned
                    .transactions
                    .iter()
                    .filter(|bytes| !is_foreign(bytes))
                {
                    let fate = self.accepted.get_mut(bytes).map(|(_, fate)| fate);
                    match (fate, returned.reason == ReturnReason::Uncertain) {
                        (Some(fate @ Fate::Open), true) => *fate = Fate::Uncertain,
                        (_, true) => {}
                        (Some(fate @ (Fate::Open | Fate::Uncertain | Fate::Returned)), _) => {
                            *fate = Fate::Returned
                        }
                        (fate, _) => {
                            return Err(format!("{name} returned a transaction that is {fate:?}"));
                        }
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn at_rest(&self, cast: &Cast) -> Verdict {
        for &(host, fate) in self.accepted.values() {
            let (name, is_excused) = (cast.name(host), cast.host(host).is_lost);
            require!(
                fate != Fate::Open || is_excused || !cast.is_promised(name),
                "a transaction of {name} is neither committed nor returned"
            );
        }
        Ok(())
    }
}
