//! Who holds the shares of one key, and along which formulas.

use alloc::vec::Vec;

use curve25519_dalek::edwards::CompressedEdwardsY;
use curve25519_dalek::{EdwardsPoint, RistrettoPoint, Scalar};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::coin::proof::hash_to_scalar;
use crate::coin::sharing;
use crate::proof::PublicKey;
use crate::trust::{Formula, Trust};
use crate::{Digest, NodeId, NodeSet};

/// The top tier of a next epoch, as the holders of one key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DkgCommittee {
    /// Names this one key. All dealings, masks and receipts are bound to it.
    pub(super) context: Digest,
    pub(super) formulas: Vec<Formula>,
    keys: Vec<PublicKey>,
}

impl DkgCommittee {
    /// `keys` has each node's key, in the order of `trust`. `context` must never be used again.
    pub fn new(context: Digest, trust: &Trust, keys: Vec<PublicKey>) -> Self {
        let formulas = trust.top_tier_formulas();
        Self {
            context,
            formulas,
            keys,
        }
    }

    /// Who holds a share.
    pub fn holders(&self) -> NodeSet {
        self.leaves().into_iter().collect()
    }

    /// The holder of each share, formula after formula.
    pub fn leaves(&self) -> Vec<NodeId> {
        self.formulas.iter().flat_map(sharing::holders).collect()
    }

    /// The key of a node.
    pub fn key(&self, node: NodeId) -> Option<PublicKey> {
        self.keys.get(node.index()).copied()
    }

    /// How many values a dealer commits to: the secret, and the coefficients of each threshold.
    pub fn coefficients(&self) -> usize {
        let each = |formula| sum_over(formula, &|f| f.threshold() - 1);
        1 + self.formulas.iter().map(each).sum::<usize>()
    }

    /// The largest encoding of a [`Settled`](super::Settled) dealing.
    pub fn max_dealing_bytes(&self) -> usize {
        32 * (self.coefficients() + 2 * self.leaves().len()) + 68 * self.holders().len() + 128
    }

    /// About how many group operations it takes to check a dealing along `formula`.
    pub(crate) fn cost_of(formula: &Formula) -> usize {
        sum_over(formula, &|f| {
            f.threshold() * (f.nodes().len() + f.inner().len())
        })
    }

    /// The public key of each leaf, formula after formula.
    pub(super) fn leaf_keys(&self, commitments: &[RistrettoPoint]) -> Vec<RistrettoPoint> {
        let (mut keys, mut rest) = (Vec::new(), commitments.iter().copied());
        let secret = rest.next().unwrap_or_default();
        for formula in &self.formulas {
            sharing::split_public(formula, secret, &mut rest, &mut keys);
        }
        keys
    }
}

fn sum_over(formula: &Formula, term: &impl Fn(&Formula) -> usize) -> usize {
    let inner = formula.inner().iter().map(|inner| sum_over(inner, term));
    term(formula) + inner.sum::<usize>()
}

/// What a dealer and one holder share by Diffie-Hellman, from which the masks of its leaves follow.
pub(super) struct Masks {
    context: Digest,
    dealer: NodeId,
    shared: Zeroizing<[u8; 32]>,
}

impl Masks {
    /// From one side's secret and the other side's public point.
    pub(super) fn new(
        context: Digest,
        dealer: NodeId,
        own: &Scalar,
        other: [u8; 32],
    ) -> Option<Self> {
        let other: EdwardsPoint = CompressedEdwardsY(other).decompress()?;
        let shared = Zeroizing::new((other.mul_by_cofactor() * own).compress().0);
        Some(Self {
            context,
            dealer,
            shared,
        })
    }

    pub(super) fn at(&self, leaf: usize) -> Zeroizing<Scalar> {
        let (dealer, leaf) = (self.dealer.0.to_le_bytes(), (leaf as u64).to_le_bytes());
        let parts: [&[u8]; 4] = [&*self.shared, &self.context.0, &dealer, &leaf];
        Zeroizing::new(hash_to_scalar("kith 1 joint mask", &parts))
    }
}
