//! Making, checking and combining the shares of one wave.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use bytes::Bytes;
use curve25519_dalek::RistrettoPoint;
use curve25519_dalek::traits::VartimeMultiscalarMul;

use super::keys::public_key;
use super::proof::{Base, PROVEN_BYTES, hash_to_scalar, raised_point};
use super::{CoinPublic, CoinSecret, sharing};
use crate::trust::{Admissible, Trust};
use crate::{Digest, Fault, NodeId, NodeSet, Wave};

/// The coin of one network. Without public keys it is the predictable stand-in.
#[derive(Debug)]
pub(crate) struct Coin {
    trust: Admissible,
    public: Option<CoinPublic>,
    /// The digest of the configuration.
    context: Digest,
    /// For each distinct formula, the node at each leaf.
    holders: Vec<Vec<NodeId>>,
    candidates: Vec<NodeId>,
}

/// The shares that one node has of one wave.
#[derive(Default)]
pub(crate) struct Toss {
    base: Option<Box<Base>>,
    /// Each sender gets one try, so that forgeries cost one check.
    tried: NodeSet,
    senders: NodeSet,
    points: BTreeMap<usize, RistrettoPoint>,
    leader: Option<NodeId>,
}

impl Toss {
    pub(crate) fn leader(&self) -> Option<NodeId> {
        self.leader
    }

    pub(crate) fn senders(&self) -> &NodeSet {
        &self.senders
    }
}

impl Coin {
    /// `None` unless `public` shares one secret along exactly these formulas. `context` covers it.
    pub(crate) fn new(
        trust: Admissible,
        public: Option<CoinPublic>,
        context: Digest,
    ) -> Option<Self> {
        let holders: Vec<_> = trust.formulas().iter().map(sharing::holders).collect();
        let fits = |public: &CoinPublic| {
            let probe = hash_to_scalar("kith 1 coin probe", &[&context.0]);
            let sharings = trust.formulas().iter().zip(&public.keys);
            let mut group_keys =
                sharings.map(|(f, keys)| sharing::group_key(f, &mut keys.iter(), &probe));
            public
                .keys
                .iter()
                .map(Vec::len)
                .eq(holders.iter().map(Vec::len))
                && group_keys
                    .next()
                    .flatten()
                    .is_some_and(|first| group_keys.all(|key| key == Some(first)))
        };
        let candidates = Trust::named(&trust).iter().collect();
        public.as_ref().is_none_or(fits).then_some(Self {
            trust,
            public,
            context,
            holders,
            candidates,
        })
    }

    pub(crate) fn public(&self) -> Option<&CoinPublic> {
        self.public.as_ref()
    }

    /// Whether `secret` came from the deal that made the public keys.
    pub(crate) fn fits(&self, secret: &CoinSecret) -> bool {
        let Some(public) = &self.public else {
            return false;
        };
        let leaves = public
            .keys
            .iter()
            .flatten()
            .zip(self.holders.iter().flatten());
        let keys = leaves
            .filter(|&(_, &holder)| holder == secret.node())
            .map(|(key, _)| *key);
        keys.eq(secret.shares.iter().map(public_key))
    }

    /// The size of the largest share that any node sends.
    pub(crate) fn max_share_bytes(&self) -> usize {
        PROVEN_BYTES * self.holders.iter().map(Vec::len).max().unwrap_or(1)
    }

    /// The share of `me` for the nodes that use `formula`. It is empty if the secret is missing.
    pub(crate) fn share(
        &self,
        toss: &mut Toss,
        wave: Wave,
        (me, secret): (NodeId, Option<&CoinSecret>),
        formula: usize,
    ) -> Bytes {
        let Some(public) = &self.public else {
            return stand_in_share(wave, me);
        };
        let Some(secret) = secret else {
            return Bytes::new();
        };
        let earlier = self.holders[..formula]
            .iter()
            .flatten()
            .filter(|&&node| node == me)
            .count();
        let base = toss.base.get_or_insert_with(|| self.base(wave));
        let shares = self
            .leaves(formula, me)
            .zip(secret.shares.iter().skip(earlier));
        shares
            .flat_map(|(leaf, share)| base.prove(share, &public.keys[formula][leaf]))
            .flatten()
            .collect()
    }

    /// Adds the share of `from` to the toss of `me`. Returns the leader, if it has just become known.
    pub(crate) fn add(
        &self,
        toss: &mut Toss,
        wave: Wave,
        me: NodeId,
        (from, share): (NodeId, &[u8]),
    ) -> Result<Option<NodeId>, Fault> {
        let needed = toss.leader.is_none() && self.trust.named_by(me).contains(from);
        if !needed || !toss.tried.insert(from) {
            return Ok(None);
        }
        let formula = self.trust.formula_index(me);
        if let Some(public) = &self.public {
            let base = toss.base.get_or_insert_with(|| self.base(wave));
            let check = |(leaf, proven): (usize, &[u8])| {
                let key = &public.keys[formula][leaf];
                Some((
                    leaf,
                    if from == me {
                        raised_point(proven)?
                    } else {
                        base.verify(key, proven)?
                    },
                ))
            };
            let complete = share.len() == PROVEN_BYTES * self.leaves(formula, from).count();
            let proven = self.leaves(formula, from).zip(share.chunks(PROVEN_BYTES));
            let points = complete.then(|| proven.map(check).collect::<Option<Vec<_>>>());
            toss.points
                .extend(points.flatten().ok_or(Fault::ForgedShare)?);
        } else if stand_in_share(wave, from) != share {
            return Err(Fault::ForgedShare);
        }
        toss.senders.insert(from);
        if self.trust.formula(me).is_quorum(&toss.senders) {
            toss.leader = self
                .predicted_leader(wave)
                .or_else(|| self.combine(toss, me));
            toss.points.clear();
        }
        Ok(toss.leader)
    }

    /// The leader that the stand-in will choose. The real coin has no such answer.
    pub(crate) fn predicted_leader(&self, wave: Wave) -> Option<NodeId> {
        let value = || [self.context.0.as_slice(), &wave.0.to_le_bytes()].concat();
        self.public.is_none().then(|| self.draw(&value()))
    }

    fn combine(&self, toss: &Toss, me: NodeId) -> Option<NodeId> {
        let factors = sharing::factors(self.trust.formula(me), &toss.senders)?;
        let value = RistrettoPoint::optional_multiscalar_mul(
            factors.iter().map(|(_, factor)| factor),
            factors
                .iter()
                .map(|(leaf, _)| toss.points.get(leaf).copied()),
        )?;
        Some(self.draw(value.compress().as_bytes()))
    }

    /// Picks a candidate. Draws beyond the last whole multiple are rejected, to leave no bias.
    fn draw(&self, value: &[u8]) -> NodeId {
        let mut stream = blake3::Hasher::new_derive_key("kith 1 coin leader")
            .update(value)
            .finalize_xof();
        let count = self.candidates.len() as u64;
        loop {
            let mut bytes = [0; 8];
            stream.fill(&mut bytes);
            let drawn = u64::from_le_bytes(bytes);
            if drawn < u64::MAX - u64::MAX % count {
                return self.candidates[(drawn % count) as usize];
            }
        }
    }

    fn base(&self, wave: Wave) -> Box<Base> {
        Box::new(Base::hash(&[&self.context.0, &wave.0.to_le_bytes()]))
    }

    fn leaves(&self, formula: usize, node: NodeId) -> impl Iterator<Item = usize> + '_ {
        let holders = self.holders[formula].iter().enumerate();
        holders
            .filter(move |&(_, &holder)| holder == node)
            .map(|(leaf, _)| leaf)
    }
}

fn stand_in_share(wave: Wave, node: NodeId) -> Bytes {
    [wave.0.to_le_bytes().as_slice(), &node.0.to_le_bytes()]
        .concat()
        .into()
}
