//! Making, checking and combining the shares of one wave.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt;
use core::iter::zip;
use core::ops::Range;

use bytes::Bytes;
use curve25519_dalek::RistrettoPoint;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use serde::{Deserialize, Serialize};

use super::keys::public_key;
use super::proof::{Base, PROVEN_BYTES, hash_to_scalar, point};
use super::sharing::{self, Degrees};
use super::{CoinPublic, CoinSecret};
use crate::trust::{Admissible, Formula, Trust};
use crate::{Digest, Fault, NodeId, NodeSet, Wave};

/// Who has made a coin's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum CoinKind {
    /// Nobody yet. Leaders can be foreseen until the founders have dealt, in their first epoch.
    None,
    /// One trusted dealer.
    Dealt,
    /// The top tier of the epoch before, together.
    Joint,
    /// Nobody, and nobody will. It is for simulation and fuzzing alone.
    Predictable,
}

impl fmt::Display for CoinKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::None => "none",
            Self::Dealt => "dealt",
            Self::Joint => "joint",
            Self::Predictable => "predictable",
        })
    }
}

/// The coin of one network. Without public keys it is the predictable stand-in.
///
/// A dealt coin is shared along every formula, and a node opens it by its own. A joint one is shared
/// along those of the top tier, and a node opens it by any. Nodes that use the same shares are an
/// *audience*.
#[derive(Debug)]
pub(crate) struct Coin {
    trust: Admissible,
    kind: CoinKind,
    public: Option<CoinPublic>,
    /// The digest of the configuration.
    context: Digest,
    /// The formulas that it is shared along.
    formulas: Vec<Formula>,
    /// For each of them, the node at each leaf.
    holders: Vec<Vec<NodeId>>,
    candidates: Vec<NodeId>,
}

/// A formula, and a leaf of it.
type Leaf = (usize, usize);

/// The shares that one node has of one wave.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Toss {
    #[serde(skip)]
    base: Option<Box<Base>>,
    /// Each sender gets one try, so that forgeries cost one check.
    tried: NodeSet,
    senders: NodeSet,
    points: BTreeMap<Leaf, RistrettoPoint>,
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
        kind: CoinKind,
        public: Option<CoinPublic>,
        context: Digest,
    ) -> Option<Self> {
        (public.is_some() == matches!(kind, CoinKind::Dealt | CoinKind::Joint)).then_some(())?;
        // The last of several dealers can lower a degree of their sum, which harms nobody.
        let (formulas, degrees) = match kind {
            CoinKind::Joint => (trust.top_tier_formulas(), Degrees::AtMost),
            _ => (trust.formulas().to_vec(), Degrees::Exact),
        };
        let holders: Vec<_> = formulas.iter().map(sharing::holders).collect();
        let fits = |public: &CoinPublic| {
            let probe = hash_to_scalar("kith 1 coin probe", &[&context.0]);
            let sharings = formulas.iter().zip(&public.keys);
            let mut group_keys =
                sharings.map(|(f, keys)| sharing::group_key(f, &mut keys.iter(), &probe, degrees));
            let lengths = public.keys.iter().map(Vec::len);
            lengths.eq(holders.iter().map(Vec::len))
                && group_keys
                    .next()
                    .is_some_and(|first| first.is_some() && group_keys.all(|key| key == first))
        };
        let candidates = Trust::named(&trust).iter().collect();
        public.as_ref().is_none_or(fits).then_some(Self {
            trust,
            kind,
            public,
            context,
            formulas,
            holders,
            candidates,
        })
    }

    pub(crate) fn public(&self) -> Option<&CoinPublic> {
        self.public.as_ref()
    }

    pub(crate) fn kind(&self) -> CoinKind {
        self.kind
    }

    /// It is less than the number of distinct formulas.
    pub(crate) fn audience_of(&self, user: NodeId) -> usize {
        match self.kind {
            CoinKind::Joint => 0,
            _ => self.trust.formula_index(user),
        }
    }

    /// The nodes whose shares `user` has a use for.
    pub(crate) fn holders_for(&self, user: NodeId) -> &NodeSet {
        match self.kind {
            CoinKind::Joint => self.trust.top_tier(),
            _ => self.trust.named_by(user),
        }
    }

    fn formulas_of(&self, audience: usize) -> Range<usize> {
        match self.kind {
            CoinKind::Joint => 0..self.formulas.len(),
            _ => audience..audience + 1,
        }
    }

    /// Whether `secret` came from the deal that made the public keys.
    pub(crate) fn fits(&self, secret: &CoinSecret) -> bool {
        let Some(public) = &self.public else {
            return false;
        };
        let leaves = zip(public.keys.iter().flatten(), self.holders.iter().flatten());
        let own = leaves.filter_map(|(&key, &holder)| (holder == secret.node()).then_some(key));
        own.eq(secret.shares.iter().map(public_key))
    }

    /// The size of the largest share that any node sends.
    pub(crate) fn max_share_bytes(&self) -> usize {
        let leaves = |audience| {
            self.holders[self.formulas_of(audience)]
                .iter()
                .map(Vec::len)
                .sum()
        };
        PROVEN_BYTES * (0..self.formulas.len()).map(leaves).max().unwrap_or(1)
    }

    /// The share of `me` for an audience. It is empty if the secret is missing.
    pub(crate) fn share(
        &self,
        toss: &mut Toss,
        wave: Wave,
        (me, secret): (NodeId, Option<&CoinSecret>),
        audience: usize,
    ) -> Bytes {
        let Some(public) = &self.public else {
            return stand_in_share(wave, me);
        };
        let Some(secret) = secret else {
            return Bytes::new();
        };
        let earlier = self.holders[..self.formulas_of(audience).start]
            .iter()
            .flatten()
            .filter(|&&node| node == me)
            .count();
        let base = toss.base.get_or_insert_with(|| self.base(wave));
        let shares = self
            .leaves(audience, me)
            .zip(secret.shares.iter().skip(earlier));
        shares
            .flat_map(|((formula, leaf), share)| base.prove(share, &public.keys[formula][leaf]))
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
        let needed = toss.leader.is_none() && self.holders_for(me).contains(from);
        if !needed || !toss.tried.insert(from) {
            return Ok(None);
        }
        let audience = self.audience_of(me);
        if let Some(public) = &self.public {
            let base = toss.base.get_or_insert_with(|| self.base(wave));
            let check = |((formula, leaf), proven): (Leaf, &[u8])| {
                let raised = match from == me {
                    true => point(*proven.first_chunk()?),
                    false => base.verify(&public.keys[formula][leaf], proven),
                };
                Some(((formula, leaf), raised?))
            };
            if share.len() != PROVEN_BYTES * self.leaves(audience, from).count() {
                return Err(Fault::ForgedShare);
            }
            let proven = self.leaves(audience, from).zip(share.chunks(PROVEN_BYTES));
            let points: Option<Vec<_>> = proven.map(check).collect();
            toss.points.extend(points.ok_or(Fault::ForgedShare)?);
        } else if stand_in_share(wave, from) != share {
            return Err(Fault::ForgedShare);
        }
        toss.senders.insert(from);
        let mut formulas = self.formulas_of(audience);
        if let Some(formula) = formulas.find(|&f| self.formulas[f].is_quorum(&toss.senders)) {
            toss.leader = self
                .predicted_leader(wave)
                .or_else(|| self.combine(toss, formula));
            toss.points.clear();
        }
        Ok(toss.leader)
    }

    /// The leader that the stand-in will choose. The real coin has no such answer.
    pub(crate) fn predicted_leader(&self, wave: Wave) -> Option<NodeId> {
        let value = || [self.context.0.as_slice(), &wave.0.to_le_bytes()].concat();
        self.public.is_none().then(|| self.draw(&value()))
    }

    fn combine(&self, toss: &Toss, formula: usize) -> Option<NodeId> {
        let factors = sharing::factors(&self.formulas[formula], &toss.senders)?;
        let value = RistrettoPoint::optional_multiscalar_mul(
            factors.iter().map(|(_, factor)| factor),
            factors
                .iter()
                .map(|&(leaf, _)| toss.points.get(&(formula, leaf)).copied()),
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

    fn leaves(&self, audience: usize, node: NodeId) -> impl Iterator<Item = Leaf> + '_ {
        self.formulas_of(audience).flat_map(move |formula| {
            let holders = self.holders[formula].iter().enumerate();
            holders.filter_map(move |(leaf, &holder)| (holder == node).then_some((formula, leaf)))
        })
    }
}

fn stand_in_share(wave: Wave, node: NodeId) -> Bytes {
    [wave.0.to_le_bytes().as_slice(), &node.0.to_le_bytes()]
        .concat()
        .into()
}
