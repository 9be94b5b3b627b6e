//! Adding dealings up to a key, and a holder's secret from that key.

use alloc::vec::Vec;

use curve25519_dalek::{RistrettoPoint, Scalar};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::committee::{DkgCommittee, Masks};
use super::dealing::Settled;
use crate::coin::keys::public_key;
use crate::coin::proof::{point, points, scalar};
use crate::coin::{CoinPublic, CoinSecret, sharing};
use crate::proof::SigningKey;
use crate::trust::Trust;
use crate::{Digest, NodeId, NodeSet};

/// What a holder needs of one dealing to remove its masks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Part {
    dealer: NodeId,
    ephemeral: [u8; 32],
    /// The holders whose shares count bare.
    published: NodeSet,
}

/// The sum of the dealings that have counted so far. It is no larger than one of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    commitments: Vec<[u8; 32]>,
    masked: Vec<[u8; 32]>,
    parts: Vec<Part>,
}

/// The coin key of an epoch. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JointKey {
    context: Digest,
    public: CoinPublic,
    masked: Vec<[u8; 32]>,
    parts: Vec<Part>,
}

impl Tally {
    /// Whose dealings it holds.
    pub fn dealers(&self) -> NodeSet {
        self.parts.iter().map(|part| part.dealer).collect()
    }

    /// Adds a dealing if it counts, and tells whether it does. Each dealer counts once.
    pub fn add(&mut self, committee: &DkgCommittee, dealer: NodeId, settled: &Settled) -> bool {
        let sum = self.with(committee, dealer, settled);
        sum.map(|sum| *self = sum).is_some()
    }

    fn with(&self, committee: &DkgCommittee, dealer: NodeId, settled: &Settled) -> Option<Self> {
        let (dealing, receipts) = (&settled.dealing, &settled.receipts);
        let holders = committee.holders();
        let has_signed = |&holder: &NodeId| receipts.iter().any(|r| r.0 == holder);
        let signers: NodeSet = holders.iter().filter(has_signed).collect();
        let is_new = !self.dealers().contains(dealer);
        (is_new && signers.iter().eq(receipts.iter().map(|r| r.0))).then_some(())?;
        let commitments = dealing.open(committee, dealer)?;
        dealing
            .has_receipts(committee, dealer, receipts)
            .then_some(())?;
        let published = holders.difference(&signers);
        let values = values(committee, &commitments, &published, settled)?;

        // Nothing so far is zero, which is also how the neutral point is encoded.
        let so_far =
            |sums: &[[u8; 32]], position: usize| sums.get(position).copied().unwrap_or_default();
        let mut sum = Self::default();
        for (position, new) in commitments.iter().enumerate() {
            let old = point(so_far(&self.commitments, position))?;
            sum.commitments.push((old + new).compress().0);
        }
        for (position, new) in values.iter().enumerate() {
            let old = scalar(so_far(&self.masked, position))?;
            sum.masked.push((old + new).to_bytes());
        }
        sum.parts.clone_from(&self.parts);
        sum.parts.push(Part {
            dealer,
            ephemeral: dealing.ephemeral,
            published,
        });
        Some(sum)
    }

    /// The key. It is secret if one of the dealers is correct, and `None` before the first dealing.
    pub fn finish(&self, committee: &DkgCommittee) -> Option<JointKey> {
        (self.commitments.len() == committee.coefficients()).then_some(())?;
        let keys = committee.leaf_keys(&points(&self.commitments)?);
        let mut keys = keys.iter().map(|key| key.compress().0);
        let along = |formula| {
            keys.by_ref()
                .take(sharing::holders(formula).len())
                .collect()
        };
        Some(JointKey {
            context: committee.context,
            public: CoinPublic {
                keys: committee.formulas.iter().map(along).collect(),
            },
            masked: self.masked.clone(),
            parts: self.parts.clone(),
        })
    }
}

/// For each leaf its masked share, or its bare one if that is published. `None` unless those fit.
fn values(
    committee: &DkgCommittee,
    commitments: &[RistrettoPoint],
    published: &NodeSet,
    settled: &Settled,
) -> Option<Vec<Scalar>> {
    let keys = match published.is_empty() {
        true => Vec::new(),
        false => committee.leaf_keys(commitments),
    };
    let mut bare = settled.published.iter().copied();
    let value = |(leaf, holder): (usize, NodeId)| match published.contains(holder) {
        true => scalar(bare.next()?).filter(|share| RistrettoPoint::mul_base(share) == keys[leaf]),
        false => scalar(settled.dealing.masked[leaf]),
    };
    let leaves = committee.leaves().into_iter().enumerate();
    let values = leaves.map(value).collect::<Option<_>>()?;
    bare.next().is_none().then_some(values)
}

impl JointKey {
    /// The keys that check each holder's shares of a wave.
    pub fn public(&self) -> &CoinPublic {
        &self.public
    }

    pub(crate) fn context(&self) -> Digest {
        self.context
    }

    /// The holders whose shares any dealer has published. The coin is secret unless they and the
    /// faulty nodes together hold a quorum of the top tier.
    pub fn published(&self) -> NodeSet {
        let each = self.parts.iter().map(|part| &part.published);
        each.fold(NodeSet::new(), |all, published| all.union(published))
    }

    /// The secret of `holder` in the epoch with this `trust`. `None` if `key` is not that holder's, or
    /// if it has signed for shares that did not fit.
    pub fn unseal(&self, trust: &Trust, holder: NodeId, key: &SigningKey) -> Option<CoinSecret> {
        let secret = key.scalar();
        let masks_of = |part: &Part| Masks::new(self.context, part.dealer, &secret, part.ephemeral);
        let masked = self.parts.iter().filter(|p| !p.published.contains(holder));
        let masks = masked.map(masks_of).collect::<Option<Vec<_>>>()?;
        let formulas = trust.top_tier_formulas();
        let holders = formulas.iter().flat_map(sharing::holders);
        let leaves = holders.zip(self.public.keys.iter().flatten()).enumerate();
        let own: Vec<_> = leaves.filter(|(_, (h, _))| *h == holder).collect();
        let mut shares = Zeroizing::new(Vec::with_capacity(own.len()));
        for (leaf, (_, expected)) in own {
            let sum = scalar(*self.masked.get(leaf)?)?;
            let share =
                Zeroizing::new(masks.iter().fold(sum, |rest, masks| rest - *masks.at(leaf)));
            (public_key(&share) == *expected).then(|| shares.push(*share))?;
        }
        Some(CoinSecret {
            node: holder,
            shares,
        })
    }
}
