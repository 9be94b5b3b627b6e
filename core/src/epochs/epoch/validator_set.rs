//! Who is in a network, and under which settings.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;

use serde::{Deserialize, Serialize};

use super::named::{NamedFormula, Table};
use crate::NodeId;
use crate::epochs::Objection;
use crate::ordering::Params;
use crate::proof::PublicKey;
use crate::trust::Trust;

const MAX_ADDRESS_BYTES: usize = 260;

/// Tells one instance of a node from any other that holds its key. It is random, and no secret.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Nonce(pub [u8; 16]);

impl fmt::Debug for Nonce {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0[..4]
            .iter()
            .try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

/// One node's entry in an epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Validator {
    /// Its name, which no other node will ever have.
    pub name: String,
    /// The key of its links and its signatures.
    pub key: PublicKey,
    /// Where it is dialled. It is empty for a node of a [released](super::Epoch::released) network
    /// that has never changed it: each driver then has its own word for that.
    pub address: String,
    /// The one instance that may vote. Until it has one, that is the first log made with its key.
    pub instance: Option<Nonce>,
    /// Whether the history shows that it has approved its formula.
    pub is_approved: bool,
    /// The epoch that its last own change opened, or that it joined in. A request names this, so
    /// that it passes once.
    pub serial: u64,
    /// How often its own changes have beaten other agreed ones since the last joint change.
    pub wins: u8,
    /// Whether it had a seat in the epoch before, and no vertex in the commit that ended that.
    pub was_silent: bool,
}

impl Validator {
    pub(crate) fn new(name: String, key: PublicKey, address: String, serial: u64) -> Self {
        Self {
            name,
            key,
            address,
            instance: None,
            is_approved: serial == 0,
            serial,
            wins: 0,
            was_silent: false,
        }
    }
}

/// All of an epoch that a change decides.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ValidatorSet {
    pub(crate) seats: Table<Validator>,
    #[serde(with = "params")]
    pub(crate) params: Params,
    /// The nodes that have left, each with its last key.
    pub(crate) retired: BTreeMap<String, PublicKey>,
}

impl ValidatorSet {
    pub(crate) fn seats(&self) -> impl Iterator<Item = (NodeId, &Validator)> + Clone {
        (0..)
            .map(NodeId)
            .zip(self.seats.0.iter().map(|(seat, _)| seat))
    }

    pub(crate) fn seat(&self, node: NodeId) -> Option<&Validator> {
        self.seats.0.get(node.index()).map(|(seat, _)| seat)
    }

    pub(crate) fn formula(&self, node: NodeId) -> Option<&NamedFormula> {
        self.seats.0.get(node.index()).map(|(_, formula)| formula)
    }

    pub(crate) fn row(&self, name: &str) -> Option<&(Validator, NamedFormula)> {
        self.seats.0.iter().find(|(seat, _)| seat.name == name)
    }

    pub(crate) fn row_mut(&mut self, name: &str) -> Option<&mut (Validator, NamedFormula)> {
        self.seats.0.iter_mut().find(|(seat, _)| seat.name == name)
    }

    pub(crate) fn keys(&self) -> Vec<PublicKey> {
        self.seats().map(|(_, seat)| seat.key).collect()
    }

    /// Each name, whether it is here or has left, with its last key.
    pub(crate) fn holders(&self) -> impl Iterator<Item = (&str, PublicKey)> {
        let seated = self.seats().map(|(_, seat)| (&*seat.name, seat.key));
        seated.chain(self.retired.iter().map(|(name, &key)| (&**name, key)))
    }

    /// The position of each name.
    pub(crate) fn positions(&self) -> BTreeMap<&str, NodeId> {
        let seats = self.seats();
        seats.map(|(node, seat)| (&*seat.name, node)).collect()
    }

    /// Whether two formulas differ in nothing but names that are not here.
    pub(crate) fn means_the_same(&self, one: &NamedFormula, other: &NamedFormula) -> bool {
        let find = |name: &str| {
            self.seats()
                .find(|(_, seat)| seat.name == name)
                .map(|(node, _)| node)
        };
        one == other
            || one
                .resolve_by(find)
                .is_some_and(|one| Some(one) == other.resolve_by(find))
    }

    pub(crate) fn retire(&mut self, name: &str) {
        if let Some(position) = self.seats.0.iter().position(|(seat, _)| seat.name == name) {
            let (seat, _) = self.seats.0.remove(position);
            self.retired.insert(seat.name, seat.key);
        }
    }

    /// The formulas among the nodes that are here.
    pub(crate) fn trust(&self) -> Result<Trust, Objection> {
        let positions = self.positions();
        let mut resolved = BTreeMap::new();
        let node = |(seat, formula): &(Validator, NamedFormula)| {
            let resolve = || formula.resolve_by(|name| positions.get(name).copied());
            let formula = resolved
                .entry(formula.clone())
                .or_insert_with(resolve)
                .clone();
            Ok((
                seat.name.clone(),
                formula.ok_or_else(|| Objection::NoQuorum(seat.name.clone()))?,
            ))
        };
        let nodes = self
            .seats
            .0
            .iter()
            .map(node)
            .collect::<Result<Vec<_>, Objection>>()?;
        Trust::new(nodes).map_err(|error| Objection::Invalid(error.to_string()))
    }

    /// What an approver checks beyond the trust system.
    pub(crate) fn check(&self) -> Result<(), Objection> {
        let mut keys: BTreeSet<_> = self.retired.values().copied().collect();
        for (seat, formula) in &self.seats.0 {
            let name = || seat.name.clone();
            let is_known =
                |name: &&String| self.retired.contains_key(*name) || self.row(name).is_some();
            if seat.key.sound().is_none() {
                return Err(Objection::UnprovenKey(name()));
            } else if !keys.insert(seat.key) {
                return Err(Objection::KeyTaken(name()));
            } else if seat.address.len() > MAX_ADDRESS_BYTES
                || !seat.address.bytes().all(|b| b.is_ascii_graphic())
            {
                return Err(Objection::BadAddress(name()));
            } else if let Some(unknown) = formula.names().iter().find(|name| !is_known(name)) {
                return Err(Objection::UnknownName(unknown.clone()));
            }
        }
        self.params
            .check()
            .map_err(|error| Objection::Invalid(error.to_string()))
    }
}

mod params {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Params, String};

    pub(super) fn serialize<S: Serializer>(
        params: &Params,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        (params.to_v1(), params.fast_lane).serialize(serializer)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Params, D::Error> {
        let ((application, numbers), fast_lane): ((String, _), _) =
            Deserialize::deserialize(deserializer)?;
        Ok(Params {
            fast_lane,
            ..Params::from_v1((&application, numbers))
        })
    }
}
