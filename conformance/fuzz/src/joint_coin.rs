//! Whatever dealers do, those dealings that count give each holder a secret that fits the key.

use arbitrary::Arbitrary;
use kith_core::coin::joint::{Dealing, DkgCommittee, Settled, Tally};
use kith_core::proof::PublicKey;
use kith_core::trust::Trust;
use kith_core::{Digest, NodeId, NodeSet};

use crate::edit::{Edit, mutated};
use crate::{System, key, reached};

const MAX_DEALS: usize = 6;

/// The dealings for one key.
#[derive(Debug, Arbitrary)]
pub struct Script {
    system: System,
    first: Deal,
    more: Vec<Deal>,
}

#[derive(Debug, Arbitrary)]
struct Deal {
    dealer: NodeId,
    /// The holders that it does not ask for a receipt.
    late: NodeSet,
    cheat: Option<Cheat>,
}

#[derive(Debug, Arbitrary)]
enum Cheat {
    /// Masks the shares of these holders for another key, which is a sound one or this byte repeated.
    Masks(NodeSet, Option<u8>),
    /// Deals along the formulas of this system.
    Formulas(System),
    /// Hands in its dealing for another key.
    Stale,
    /// Hands in the dealing of this dealer, whose secret it does not know.
    Copies(NodeId),
    /// Changes the dealing, and then asks for receipts.
    Before(Edit, Vec<Edit>),
    /// Changes the dealing, the receipts or the published shares afterwards.
    After(Edit, Vec<Edit>),
}

fn committee_of(
    context: &[u8],
    trust: &Trust,
    key_of: impl Fn(NodeId) -> PublicKey,
) -> DkgCommittee {
    let keys = trust.nodes().iter().map(key_of).collect();
    DkgCommittee::new(Digest::of(context), trust, keys)
}

fn own_key(node: NodeId) -> PublicKey {
    key(node.0).public_key()
}

impl Deal {
    /// What it hands in, and whether its proof is one that the dealer has made for this key.
    fn settle(&self, trust: &Trust, committee: &DkgCommittee) -> Option<(Settled, bool)> {
        let (dealer, mut author) = (self.dealer, self.dealer);
        let dealt_for = match &self.cheat {
            Some(Cheat::Masks(victims, byte)) => committee_of(b"key", trust, |node| match byte {
                _ if !victims.contains(node) => own_key(node),
                Some(byte) => PublicKey([*byte; 32]),
                None => own_key(NodeId(node.0 + 1)),
            }),
            Some(Cheat::Formulas(system)) => committee_of(b"key", &system.trust(), own_key),
            Some(Cheat::Stale) => committee_of(b"an earlier key", trust, own_key),
            Some(Cheat::Copies(other)) => {
                author = *other;
                committee.clone()
            }
            _ => committee.clone(),
        };
        let made = Dealing::new(&dealt_for, author, &key(author.0))?;
        let dealing = match &self.cheat {
            Some(Cheat::Before(edit, more)) => {
                mutated(made.clone(), &[&[*edit], &more[..]].concat())
            }
            _ => made.clone(),
        };
        let receipt = |holder: NodeId| {
            Some((
                holder,
                dealing.receipt(committee, dealer, holder, &key(holder.0))?,
            ))
        };
        let receipts: Vec<_> = committee
            .holders()
            .difference(&self.late)
            .iter()
            .filter_map(receipt)
            .collect();
        let rest = committee
            .holders()
            .difference(&receipts.iter().map(|(holder, _)| *holder).collect());
        let mut settled = Settled {
            published: Dealing::shares_of(&dealt_for, author, &key(author.0), &rest),
            dealing,
            receipts,
        };
        if let Some(Cheat::After(edit, more)) = &self.cheat {
            settled = mutated(settled, &[&[*edit], &more[..]].concat());
        }
        let is_proven = settled.dealing == made
            && author == dealer
            && !matches!(self.cheat, Some(Cheat::Stale));
        Some((settled, is_proven))
    }
}

/// Adds the dealings up. It panics if a promise is broken.
pub fn play(script: Script) {
    let trust = script.system.trust();
    let (committee, mut tally) = (committee_of(b"key", &trust, own_key), Tally::default());
    for deal in [&script.first]
        .into_iter()
        .chain(&script.more)
        .take(MAX_DEALS)
    {
        let Some((settled, is_proven)) = deal.settle(&trust, &committee) else {
            continue;
        };
        let (before, is_new) = (tally.clone(), !tally.dealers().contains(deal.dealer));
        if tally.add(&committee, deal.dealer, &settled) {
            assert!(is_new && is_proven, "{deal:?} counts");
            assert!(
                postcard::to_allocvec(&settled).unwrap().len() <= committee.max_dealing_bytes()
            );
            if matches!(deal.cheat, Some(Cheat::Masks(..))) && !settled.published.is_empty() {
                reached("false masks made good in public");
            }
        } else {
            assert!(deal.cheat.is_some() || !is_new, "{deal:?} does not count");
            assert_eq!(tally, before);
            reached("a refused dealing");
        }
    }
    let joint = tally.finish(&committee);
    assert_eq!(joint.is_some(), !tally.dealers().is_empty());
    let Some(joint) = joint else { return };
    for holder in committee.holders().iter() {
        assert!(joint.unseal(&trust, holder, &key(holder.0)).is_some());
        let stolen = joint.unseal(&trust, holder, &key(holder.0 + 1));
        assert!(stolen.is_none() || joint.published().contains(holder));
    }
}
