//! One epoch as data, and how one leads to the next.

mod forced;
mod handover;
mod light;
mod lineage;
mod named;
mod validator_set;

use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

pub(crate) use forced::Frozen;
pub use forced::{RecoveryError, RecoveryPlan, Report};
pub use handover::{Handover, HandoverError};
pub use light::{EpochProof, LightClient};
pub use lineage::{Handovers, Lineage};
pub use named::NamedFormula;
pub(crate) use named::Table;
pub(crate) use validator_set::ValidatorSet;
pub use validator_set::{Nonce, Validator};

use super::{Card, Objection};
use crate::coin::joint::JointKey;
use crate::coin::{CoinKind, CoinPublic};
use crate::index::Index;
use crate::ordering::{Commit, Config, ConfigError, Origin, Params, Vertex};
use crate::proof::{KeyError, PublicKey, Verifier};
use crate::trust::{Admissible, Formula, MAX_DEPTH, MAX_FORMULA_ENTRIES};
use crate::{CommitIndex, DecodeError, Digest, NodeId, NodeSet, Round, Slot, wire};

const EPOCH_VERSION: u8 = 1;
/// The largest encoded [`Epoch`] that a change may lead to.
pub const MAX_EPOCH_BYTES: usize = 1 << 20;

/// One configuration of a network: its nodes, formulas, keys, addresses and settings, and where in
/// the history it begins. It holds no secret. Clones share it.
#[derive(Clone)]
pub struct Epoch(Arc<Shared>);

struct Shared {
    content: Content,
    bytes: Bytes,
    config: Config,
    by_key: Index,
    /// The commit that has closed the epoch before.
    opening: Option<Commit>,
}

#[derive(Serialize, Deserialize)]
struct Content {
    /// It comes first, so that a handover can be checked before the rest is read.
    succession: Option<Succession>,
    is_bound: bool,
    validator_set: ValidatorSet,
    coin: CoinKey,
}

/// Where an epoch after the first begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Succession {
    pub(crate) number: u64,
    /// The digests of the first epoch and of the one before. After a forced end, the second is that
    /// epoch's [`forced_digest`](Epoch::forced_digest).
    pub(crate) genesis: Digest,
    pub(crate) parent: Digest,
    /// The closing commit's index, the digest of the commit before it, and the time of both.
    pub(crate) index: CommitIndex,
    pub(crate) previous: Digest,
    pub(crate) time_ms: Option<u64>,
}

impl Succession {
    fn follows(&self, other: &Epoch) -> bool {
        self.number == other.number() + 1
            && (self.parent == other.digest() || self.parent == other.forced_digest())
    }

    /// Reads it from the front of an encoded epoch, and makes the closing commit that holds those bytes.
    fn with_commit(bytes: &Bytes) -> Option<(Self, Commit)> {
        let mut rest = wire::strip_version(bytes, EPOCH_VERSION).ok()?;
        let head: Self = wire::take::<Option<Self>>(&mut rest)??;
        let (slot, notices) = (Slot::new(Round(0), NodeId(0)), alloc::vec![bytes.clone()]);
        let vertex = Vertex::with_notices(
            slot,
            NodeSet::new(),
            Vec::new(),
            None,
            notices,
            [].into_iter(),
        );
        let commit = Commit::dated(head.index, head.previous, head.time_ms, alloc::vec![vertex])?;
        // No network gets this far, and refusing more keeps all sums exact.
        ((1..1 << 62).contains(&head.number) && head.index.0 < 1 << 62).then_some((head, commit))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum CoinKey {
    None,
    Dealt(CoinPublic),
    Joint(JointKey),
    Predictable,
}

impl Epoch {
    /// The first epoch of a network without a dealer. It has no coin, and ends as soon as the
    /// founders have dealt one. The same input gives everyone the same digest.
    pub fn genesis(trust: &Admissible, cards: &[Card], params: Params) -> Result<Self, Objection> {
        Self::founded(trust, cards, params, CoinKey::None)
    }

    /// Like [`genesis`](Self::genesis), for a network that never deals and whose leaders anyone can
    /// foresee. It is for simulation and fuzzing alone.
    pub fn with_predictable_coin_for_simulation(
        trust: &Admissible,
        cards: &[Card],
        params: Params,
    ) -> Result<Self, Objection> {
        Self::founded(trust, cards, params, CoinKey::Predictable)
    }

    fn founded(
        trust: &Admissible,
        cards: &[Card],
        params: Params,
        coin: CoinKey,
    ) -> Result<Self, Objection> {
        for (position, card) in cards.iter().enumerate() {
            card.check()?;
            trust
                .find(&card.name)
                .ok_or_else(|| Objection::UnknownName(card.name.clone()))?;
            if cards[..position]
                .iter()
                .any(|earlier| earlier.name == card.name && earlier != card)
            {
                return Err(Objection::NameTaken(card.name.clone()));
            }
        }
        let member = |name: &str| {
            let card = cards.iter().find(|card| card.name == name);
            let card = card.ok_or_else(|| Objection::NoCard(name.into()))?;
            Ok((card.address.clone(), card.key))
        };
        let members = trust
            .names(trust.nodes())
            .into_iter()
            .map(member)
            .collect::<Result<Vec<_>, Objection>>()?;
        let validator_set = first_validator_set(trust, members, params);
        validator_set.check()?;
        super::change::check_size(&validator_set, trust, matches!(coin, CoinKey::None), None)?;
        let content = Content {
            succession: None,
            is_bound: true,
            validator_set,
            coin,
        };
        Self::build(content).map_err(|error| Objection::Invalid(error.to_string()))
    }

    /// A network that was made by [`Config::new`], as its epoch 0, with each node's key in the order
    /// of its trust system. It keeps its digest and its logs.
    ///
    /// That digest does not cover the keys. The first change *binds* them, and passes only among
    /// nodes that have the same ones.
    pub fn released(
        config: &Config,
        keys: impl IntoIterator<Item = PublicKey>,
    ) -> Result<Self, Objection> {
        let members: Vec<_> = keys.into_iter().map(|key| (String::new(), key)).collect();
        let is_whole = members.len() == config.trust().size();
        let content = Content {
            succession: None,
            is_bound: false,
            validator_set: first_validator_set(config.trust(), members, config.params().clone()),
            coin: config
                .coin()
                .public()
                .cloned()
                .map_or(CoinKey::Predictable, CoinKey::Dealt),
        };
        let epoch = Self::build(content)
            .ok()
            .filter(|epoch| is_whole && epoch.digest() == config.digest());
        epoch.ok_or_else(|| {
            Objection::Invalid(
                "a released network needs its first configuration, and one key for each node"
                    .into(),
            )
        })
    }

    /// The top tier, less those who are likely to be late for round 1 and would make its front fail.
    /// As in any front, enough of them stay for a quorum of some node.
    pub(crate) fn first_front(&self) -> NodeSet {
        let trust = self.trust();
        let doubt = |node| match self.seat(node) {
            Some(seat) if seat.was_silent || !seat.is_approved => 2,
            Some(seat) if seat.serial == self.number() && self.number() > 0 => 1,
            _ => 0,
        };
        let up_to = |most| {
            trust
                .top_tier()
                .iter()
                .filter(|&node| doubt(node) <= most)
                .collect()
        };
        let front = (0..2).map(up_to).find(|front| trust.is_any_quorum(front));
        front.unwrap_or_else(|| trust.top_tier().clone())
    }

    pub(crate) fn succeed(
        succession: Succession,
        validator_set: ValidatorSet,
        coin: CoinKey,
    ) -> Option<Self> {
        let content = Content {
            succession: Some(succession),
            is_bound: true,
            validator_set,
            coin,
        };
        Self::build(content).ok()
    }

    fn build(content: Content) -> Result<Self, ConfigError> {
        let bytes = Bytes::from(wire::encode(&(EPOCH_VERSION, &content)));
        let opening = Succession::with_commit(&bytes).map(|(_, commit)| commit);
        let is_sound = opening.is_some() == content.succession.is_some()
            && (content.is_bound || opening.is_none());
        let trust = content
            .validator_set
            .trust()
            .ok()
            .filter(|_| is_sound)
            .ok_or(DecodeError::Malformed)?;
        let (coin, public) = match &content.coin {
            CoinKey::None => (CoinKind::None, None),
            CoinKey::Dealt(public) => (CoinKind::Dealt, Some(public.clone())),
            CoinKey::Joint(key) => (CoinKind::Joint, Some(key.public().clone())),
            CoinKey::Predictable => (CoinKind::Predictable, None),
        };
        let origin = content.is_bound.then(|| Origin {
            epoch: Digest::derive("kith 1 epoch", &bytes),
            coin,
            closing: opening
                .as_ref()
                .map(|commit| (commit.index(), commit.digest())),
            time_ms: opening.as_ref().and_then(Commit::time_ms),
        });
        let trust = Admissible::assume_checked_elsewhere(trust);
        Ok(Self(Arc::new(Shared {
            config: Config::build(trust, public, content.validator_set.params.clone(), origin)?,
            by_key: Index::new(&content.validator_set.keys()),
            content,
            bytes,
            opening,
        })))
    }

    /// The bytes to store. They begin with a version.
    pub fn encode(&self) -> Bytes {
        self.0.bytes.clone()
    }

    /// Reads what [`encode`](Self::encode) wrote.
    ///
    /// It does not check that the trust system is admissible. A [`Handover`] vouches for that. For
    /// an epoch from anywhere else, run the check on [`trust`](Self::trust).
    pub fn decode(bytes: &[u8]) -> Result<Self, ConfigError> {
        let epoch = Self::build(wire::decode(wire::strip_version(bytes, EPOCH_VERSION)?)?)?;
        (epoch.0.bytes == bytes)
            .then_some(epoch)
            .ok_or(DecodeError::Malformed.into())
    }

    /// The epoch that `commit` opens, if it is a closing commit. It begins with the next commit.
    pub fn opened_by(commit: &Commit) -> Option<Self> {
        let vertex = commit
            .vertices()
            .first()
            .filter(|_| commit.summary().is_closing())?;
        let epoch = Self::decode(vertex.notices().first()?).ok()?;
        (epoch.opening() == Some(commit)).then_some(epoch)
    }

    /// Counted from 0.
    pub fn number(&self) -> u64 {
        self.0.content.succession.map_or(0, |head| head.number)
    }

    /// That of its [`config`](Self::config). If it is [bound](Self::is_bound), that covers all here,
    /// and all earlier epochs and commits.
    pub fn digest(&self) -> Digest {
        self.config().digest()
    }

    /// The digest of epoch 0, which names the network for ever.
    pub fn genesis_digest(&self) -> Digest {
        self.0
            .content
            .succession
            .map_or(self.digest(), |head| head.genesis)
    }

    /// Whether it is the epoch after `other`.
    pub fn follows(&self, other: &Self) -> bool {
        let head = self.0.content.succession;
        head.is_some_and(|head| head.follows(other))
    }

    /// Whether the survivors of a lost quorum have opened it, by a [`RecoveryPlan`].
    pub fn is_forced(&self) -> bool {
        self.number() > 0 && self.config().coin_kind() == CoinKind::None
    }

    /// What stands for its digest in a forced end, so that no signature of that passes for a normal one.
    pub(crate) fn forced_digest(&self) -> Digest {
        Digest::derive("kith 1 forced handover", &self.digest().0)
    }

    /// Whether its digest covers its keys. That of a [released](Self::released) network does not.
    pub fn is_bound(&self) -> bool {
        self.0.content.is_bound
    }

    /// The commit that has closed the epoch before.
    pub fn opening(&self) -> Option<&Commit> {
        self.0.opening.as_ref()
    }

    /// The index of its first commit.
    pub fn first_commit(&self) -> CommitIndex {
        self.config().start().0
    }

    /// Its trust, coin and settings.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// Its formulas, without the names that have left.
    pub fn trust(&self) -> &Admissible {
        self.config().trust()
    }

    /// Its nodes.
    pub fn seats(&self) -> impl Iterator<Item = (NodeId, &Validator)> + Clone {
        self.validator_set().seats()
    }

    /// One of them.
    pub fn seat(&self, node: NodeId) -> Option<&Validator> {
        self.validator_set().seat(node)
    }

    /// A node's formula as it was approved, with any names that have left.
    pub fn formula(&self, node: NodeId) -> Option<&NamedFormula> {
        self.validator_set().formula(node)
    }

    /// The node that has this key.
    pub fn holder_of(&self, key: PublicKey) -> Option<NodeId> {
        let has_it = |node| self.seat(node).is_some_and(|seat| seat.key == key);
        self.0.by_key.find(key, has_it)
    }

    /// The nodes whose key is still the one that the dealer of `genesis` has drawn, if it had a dealer.
    pub fn keys_from_dealer(&self, genesis: &Self) -> Vec<String> {
        let is_dealt = |key| genesis.dealt_coin().is_some() && genesis.holder_of(key).is_some();
        let dealt = self.seats().filter(|(_, seat)| is_dealt(seat.key));
        dealt.map(|(_, seat)| seat.name.clone()).collect()
    }

    /// The nodes that have left, each with its last key.
    pub fn retired(&self) -> impl Iterator<Item = (&str, PublicKey)> {
        self.validator_set()
            .retired
            .iter()
            .map(|(name, &key)| (&**name, key))
    }

    /// Its coin's keys, if a trusted dealer has made them.
    pub fn dealt_coin(&self) -> Option<&CoinPublic> {
        match &self.0.content.coin {
            CoinKey::Dealt(public) => Some(public),
            _ => None,
        }
    }

    /// Its coin's key, if the epoch before has dealt it.
    pub fn joint_key(&self) -> Option<&JointKey> {
        match &self.0.content.coin {
            CoinKey::Joint(key) => Some(key),
            _ => None,
        }
    }

    /// Checks proofs of its commits, for someone who trusts the quorums of `formula`.
    pub fn verifier(&self, formula: Formula) -> Result<Verifier, KeyError> {
        Verifier::new(self.digest(), self.validator_set().keys(), formula)
    }

    /// "A quorum of any node of the top tier", for whoever has no formula of its own. Each such
    /// quorum holds a member. If not all formulas fit in one, the smallest are taken.
    pub fn any_quorum(&self) -> Formula {
        let mut formulas = self.trust().top_tier_formulas();
        formulas.sort_by_cached_key(|formula| (formula.depth() == MAX_DEPTH, formula.entries()));
        let mut entries = 0;
        let fitting = formulas.iter().take_while(|formula| {
            entries += 1 + formula.entries();
            formula.depth() < MAX_DEPTH && entries <= MAX_FORMULA_ENTRIES
        });
        let any = Formula::nested(1, [], fitting.cloned()).ok();
        // No top tier is empty.
        any.filter(|any| any.inner().len() > 1)
            .unwrap_or_else(|| formulas.swap_remove(0))
    }

    /// The largest encoded [`Message`](super::Message) that a correct node of this epoch sends.
    pub fn max_message_bytes(&self) -> usize {
        self.config()
            .max_message_bytes()
            .max(Handover::MAX_BYTES)
            .saturating_add(256)
    }

    pub(crate) fn validator_set(&self) -> &ValidatorSet {
        &self.0.content.validator_set
    }

    /// The entry of the node with this name.
    pub(crate) fn seat_named(&self, name: &str) -> Option<&Validator> {
        self.validator_set().row(name).map(|(seat, _)| seat)
    }

    /// Actions name an epoch by its number alone.
    pub(crate) fn as_number<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.number().serialize(serializer)
    }

    pub(crate) fn coin_key(&self) -> &CoinKey {
        &self.0.content.coin
    }
}

fn first_validator_set(
    trust: &Admissible,
    members: Vec<(String, PublicKey)>,
    params: Params,
) -> ValidatorSet {
    let seat = |(name, (address, key)): (&str, _)| Validator::new(name.into(), key, address, 0);
    let seats = trust
        .names(trust.nodes())
        .into_iter()
        .zip(members)
        .map(seat);
    ValidatorSet {
        seats: Table(seats.zip(NamedFormula::all_of(trust)).collect()),
        params,
        retired: BTreeMap::new(),
    }
}

impl PartialEq for Epoch {
    fn eq(&self, other: &Self) -> bool {
        self.0.bytes == other.0.bytes
    }
}

impl Eq for Epoch {}

impl fmt::Debug for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Epoch({}, {:?})", self.number(), self.digest())
    }
}

impl Serialize for Epoch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.bytes.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Epoch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::decode(&Bytes::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
