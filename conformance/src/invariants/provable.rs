//! Each node can in the end prove each commit that it keeps, by signatures that have travelled to it.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use kith_core::epochs::NamedFormula;
use kith_core::proof::{Proof, milestone};
use kith_core::replica::{Action, Note, Reply};
use kith_core::trust::Formula;
use kith_core::{CommitIndex, NodeId};

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(crate) struct Provable {
    unproven: BTreeMap<NodeId, BTreeSet<CommitIndex>>,
    /// Whom each host trusts in the epochs in which it has no seat.
    formulas: BTreeMap<NodeId, NamedFormula>,
    /// How many commits each proof proves under a formula. Most hosts make the same ones.
    verified: BTreeMap<(Vec<u8>, Formula), usize>,
}

impl Provable {
    /// The commits to ask `host` about. A proof covers later ones, up to the end of an epoch or a milestone.
    pub(crate) fn wanted(&self, cast: &Cast, host: NodeId) -> Vec<CommitIndex> {
        let mut unproven = Vec::from_iter(self.unproven.get(&host).into_iter().flatten().copied());
        unproven.dedup_by_key(|&mut index| (cast.epoch_at(index).number(), milestone(index)));
        unproven
    }

    fn verify(&mut self, cast: &Cast, host: NodeId, proof: &Proof) -> Verdict {
        let (name, first) = (cast.name(host), proof.summaries()[0].index);
        let epoch = cast.epoch_at(first);
        let formula = match epoch.trust().find(name) {
            Some(node) => Some(epoch.trust().formula(node).clone()),
            None => (self.formulas.get(&host)).and_then(|own| own.for_follower(name, epoch)),
        };
        let formula = formula.unwrap_or_else(|| epoch.any_quorum());
        let count = match self.verified.entry((proof.encode(), formula.clone())) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                let verifier = epoch.verifier(formula).map_err(|error| error.to_string())?;
                let proven = (verifier.verify(proof)).map_err(|error| {
                    format!("{name} has a false proof of commit {first}: {error}")
                })?;
                *new.insert(proven.len())
            }
        };
        let unproven = self.unproven.entry(host).or_default();
        for summary in &proof.summaries()[..count] {
            unproven.remove(&summary.index);
        }
        Ok(())
    }
}

impl Invariant for Provable {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let unproven = self.unproven.entry(host).or_default();
        match seen {
            _ if !cast.is_promised(cast.name(host)) => {}
            Seen::Started(machine) => self
                .formulas
                .extend(machine.setup().formula.clone().map(|own| (host, own))),
            Seen::Committed(commit) => _ = unproven.insert(commit.index()),
            // The signers whom their proofs lack may be lost.
            Seen::Action(Action::Note(Note::Entered(next))) if next.is_forced() => unproven.clear(),
            Seen::Pruned(first_kept) => *unproven = unproven.split_off(&first_kept),
            Seen::Action(Action::Reply(_, Reply::Proof(Ok(made)))) => {
                self.verify(cast, host, &made.proof)?
            }
            _ => {}
        }
        Ok(())
    }

    fn at_rest(&self, cast: &Cast) -> Verdict {
        for host in cast.promised_hosts() {
            let (name, unproven) = (cast.name(host), self.unproven.get(&host));
            let first = unproven.and_then(BTreeSet::first);
            require!(
                first.is_none_or(|&first| cast.owed_until.is_some_and(|end| end <= first)),
                "{name} has no proof of commit {}",
                first.copied().unwrap_or_default()
            );
        }
        Ok(())
    }
}
