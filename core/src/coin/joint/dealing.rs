//! One dealer's part of a joint key: making it, and checking it as a holder or as anyone.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{EdwardsPoint, RistrettoPoint, Scalar};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::committee::{DkgCommittee, Masks};
use crate::coin::keys::public_key;
use crate::coin::proof::{draws, hash_to_scalar, point, points, scalar};
use crate::coin::sharing;
use crate::proof::{Signature, SigningKey};
use crate::{Digest, NodeId, NodeSet, wire};

const RECEIPT: &str = "kith 1 receipt";

/// One fresh secret, shared along each formula of a [`DkgCommittee`]. All of it may be public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Dealing {
    /// To the secret, and then to the coefficients of each threshold, depth first and highest power
    /// first. All formulas begin from that one secret, so they cannot share different ones.
    pub commitments: Vec<[u8; 32]>,
    /// One Schnorr proof of knowledge of them all: a point and a response.
    pub proof: [[u8; 32]; 2],
    /// The dealer's half of the Diffie-Hellman exchange with each holder's key.
    pub ephemeral: [u8; 32],
    /// Each leaf's share plus its mask.
    pub masked: Vec<[u8; 32]>,
}

/// A dealing as it goes into the log. It counts when each holder has signed or is published.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settled {
    /// The dealing.
    pub dealing: Dealing,
    /// The signatures of the holders whose shares fit, by holder.
    pub receipts: Vec<(NodeId, Signature)>,
    /// The bare share of each leaf of the other holders.
    pub published: Vec<[u8; 32]>,
}

/// What a dealer draws. It follows from its key and the context, so a restart deals the same again.
struct Draw {
    coefficients: Zeroizing<Vec<Scalar>>,
    shares: Zeroizing<Vec<Scalar>>,
    nonce: Zeroizing<Scalar>,
    ephemeral: Zeroizing<Scalar>,
}

impl Draw {
    fn new(committee: &DkgCommittee, dealer: NodeId, key: &SigningKey) -> Self {
        let bound = Digest::of(&wire::encode(&(committee, dealer)));
        let mut random = draws("kith 1 joint dealer", key.seed(), bound);
        let (nonce, ephemeral) = (random().into(), random().into());
        // Sized in advance, because a vector that grows leaves copies behind.
        let mut coefficients = Zeroizing::new(Vec::with_capacity(committee.coefficients()));
        coefficients.extend((0..committee.coefficients()).map(|_| random()));
        let mut shares = Zeroizing::new(Vec::with_capacity(committee.leaves().len()));
        let mut rest = coefficients.iter().copied();
        let secret = Zeroizing::new(rest.next().unwrap_or_default());
        for formula in &committee.formulas {
            let mut next = || rest.next().unwrap_or_default();
            sharing::split(formula, &secret, &mut next, &mut |_, share| {
                shares.push(*share)
            });
        }
        Self {
            coefficients,
            shares,
            nonce,
            ephemeral,
        }
    }
}

impl Dealing {
    /// The dealing of `dealer`, which is a node of the epoch before. `None` if a holder's key is unsound.
    pub fn new(committee: &DkgCommittee, dealer: NodeId, key: &SigningKey) -> Option<Self> {
        let draw = Draw::new(committee, dealer, key);
        let mut masks = BTreeMap::new();
        for holder in committee.holders().iter() {
            let public = committee.key(holder)?.0;
            let shared = Masks::new(committee.context, dealer, &draw.ephemeral, public)?;
            masks.insert(holder, shared);
        }
        let leaves = committee.leaves().into_iter().zip(draw.shares.iter());
        let masked = leaves.enumerate().map(|(leaf, (holder, share))| {
            Some((share + *masks.get(&holder)?.at(leaf)).to_bytes())
        });
        let mut dealing = Self {
            commitments: draw.coefficients.iter().map(public_key).collect(),
            proof: [public_key(&draw.nonce), [0; 32]],
            ephemeral: EdwardsPoint::mul_base(&draw.ephemeral).compress().0,
            masked: masked.collect::<Option<_>>()?,
        };
        let terms = dealing
            .challenges(committee, dealer)
            .zip(draw.coefficients.iter());
        dealing.proof[1] = terms
            .fold(*draw.nonce, |sum, (c, a)| sum + c * a)
            .to_bytes();
        Some(dealing)
    }

    /// The bare shares of the `late` holders in that dealing, for [`Settled::published`].
    pub fn shares_of(
        committee: &DkgCommittee,
        dealer: NodeId,
        key: &SigningKey,
        late: &NodeSet,
    ) -> Vec<[u8; 32]> {
        let draw = Draw::new(committee, dealer, key);
        let leaves = committee.leaves().into_iter().zip(draw.shares.iter());
        let late = leaves.filter(|(holder, _)| late.contains(*holder));
        late.map(|(_, share)| share.to_bytes()).collect()
    }

    /// The receipt of `holder`, whose key this is, if the dealing is sound and its shares fit.
    pub fn receipt(
        &self,
        committee: &DkgCommittee,
        dealer: NodeId,
        holder: NodeId,
        key: &SigningKey,
    ) -> Option<Signature> {
        let keys = committee.leaf_keys(&self.open(committee, dealer)?);
        let masks = Masks::new(committee.context, dealer, &key.scalar(), self.ephemeral)?;
        let leaves = committee.leaves().into_iter().enumerate();
        for (leaf, _) in leaves.filter(|&(_, owner)| owner == holder) {
            let share = Zeroizing::new(scalar(self.masked[leaf])? - *masks.at(leaf));
            (RistrettoPoint::mul_base(&share) == keys[leaf]).then_some(())?;
        }
        Some(key.sign_for(RECEIPT, &self.name(committee, dealer)))
    }

    /// Whether these are the holders' receipts for it.
    pub(crate) fn has_receipts(
        &self,
        committee: &DkgCommittee,
        dealer: NodeId,
        receipts: &[(NodeId, Signature)],
    ) -> bool {
        let name = self.name(committee, dealer);
        receipts.iter().all(|&(holder, signature)| {
            committee
                .key(holder)
                .is_some_and(|key| key.has_signed(RECEIPT, &name, signature))
        })
    }

    fn name(&self, committee: &DkgCommittee, dealer: NodeId) -> Digest {
        Digest::of(&wire::encode(&(committee.context, dealer, self)))
    }

    /// The commitments, if all has the right shape and the proof holds. Without the proof, a last
    /// dealer could cancel the others' secrets with commitments that it cannot open.
    pub(super) fn open(
        &self,
        committee: &DkgCommittee,
        dealer: NodeId,
    ) -> Option<Vec<RistrettoPoint>> {
        let is_shaped = self.commitments.len() == committee.coefficients()
            && self.masked.len() == committee.leaves().len()
            && self.masked.iter().all(|&masked| scalar(masked).is_some())
            && Masks::new(committee.context, dealer, &Scalar::ONE, self.ephemeral).is_some();
        is_shaped.then_some(())?;
        let points = points(&self.commitments)?;
        let challenges = self.challenges(committee, dealer);
        let challenges: Vec<_> = challenges.take(points.len()).collect();
        let expected =
            point(self.proof[0])? + RistrettoPoint::vartime_multiscalar_mul(challenges, &points);
        (RistrettoPoint::mul_base(&scalar(self.proof[1])?) == expected).then_some(points)
    }

    /// The powers of one challenge, which covers all but the response.
    fn challenges(
        &self,
        committee: &DkgCommittee,
        dealer: NodeId,
    ) -> impl Iterator<Item = Scalar> + use<> {
        let content = (
            &self.commitments,
            self.proof[0],
            self.ephemeral,
            &self.masked,
        );
        let transcript = wire::encode(&(committee.context, dealer, content));
        let challenge = hash_to_scalar("kith 1 joint challenge", &[&transcript]);
        core::iter::successors(Some(challenge), move |power| Some(power * challenge))
    }
}
