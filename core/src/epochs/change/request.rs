//! A node's change of its own entry.

use alloc::string::String;

use serde::{Deserialize, Serialize};

use super::Objection;
use crate::Digest;
use crate::coin::joint::DkgCommittee;
use crate::epochs::epoch::ValidatorSet;
use crate::epochs::{Epoch, NamedFormula, Nonce, Validator};
use crate::proof::{PublicKey, Signature, SigningKey};
use crate::trust::{Formula, MAX_DEPTH};

const PURPOSE: &str = "kith 1 own change";

/// What a node may change without asking anyone. What is `None` stays.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OwnChange {
    /// Whom it trusts. That may not add a node to the top tier, nor [weaken](crate::trust::Weakening) it.
    pub formula: Option<NamedFormula>,
    /// Where it is dialled.
    pub address: Option<String>,
    /// Its key. Make the secret durable, and put it on the [`Keyring`](crate::epochs::Keyring), first.
    pub key: Option<PublicKey>,
}

impl OwnChange {
    pub(crate) fn is_met_by(&self, seat: &Validator, formula: &NamedFormula) -> bool {
        self.formula.as_ref().is_none_or(|wanted| wanted == formula)
            && self
                .address
                .as_ref()
                .is_none_or(|wanted| *wanted == seat.address)
            && self.key.is_none_or(|wanted| wanted == seat.key)
    }
}

/// An [`OwnChange`] or a renewal, signed by its node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    /// The node.
    pub name: String,
    /// The [`Validator::serial`] of the entry that it changes.
    pub serial: u64,
    /// What changes.
    pub change: OwnChange,
    /// For a renewal, the instance that is to vote.
    pub instance: Option<Nonce>,
    /// By its present key, and by the new one if there is any.
    signatures: (Signature, Option<Signature>),
}

impl Request {
    /// A request of `seat` in the network with this genesis. `key` is its present one, and `new_key`
    /// the one that `change` names.
    pub fn new(
        genesis: Digest,
        seat: &Validator,
        (change, instance): (OwnChange, Option<Nonce>),
        key: &SigningKey,
        new_key: Option<&SigningKey>,
    ) -> Self {
        let content = (genesis, &seat.name, seat.serial, &change, instance);
        let signatures = (
            key.sign_for(PURPOSE, &content),
            new_key.map(|key| key.sign_for(PURPOSE, &content)),
        );
        Self {
            name: seat.name.clone(),
            serial: seat.serial,
            change,
            instance,
            signatures,
        }
    }

    pub(super) fn apply(
        &self,
        validator_set: &mut ValidatorSet,
        epoch: &Epoch,
    ) -> Result<(), Objection> {
        let (name, size) = (|| self.name.clone(), validator_set.seats.0.len());
        let (seat, formula) = validator_set
            .row_mut(&self.name)
            .ok_or_else(|| Objection::UnknownName(name()))?;
        let content = (
            epoch.genesis_digest(),
            &self.name,
            self.serial,
            &self.change,
            self.instance,
        );
        let holds_new_key = match (self.change.key, self.signatures.1) {
            (Some(key), Some(signature)) => key.has_signed(PURPOSE, &content, signature),
            (key, signature) => key.is_none() && signature.is_none(),
        };
        if seat.serial != self.serial {
            return Err(Objection::Stale(name()));
        } else if !holds_new_key || !seat.key.has_signed(PURPOSE, &content, self.signatures.0) {
            return Err(Objection::UnprovenKey(name()));
        } else if self.change.address.as_ref().is_some_and(String::is_empty) {
            return Err(Objection::BadAddress(name()));
        }
        if let Some(new) = &self.change.formula {
            check_own_formula(new.formula(), size)?;
            (seat.is_approved, *formula) = (true, new.clone());
        }
        seat.address = self
            .change
            .address
            .as_ref()
            .unwrap_or(&seat.address)
            .clone();
        seat.key = self.change.key.unwrap_or(seat.key);
        seat.instance = self.instance.or(seat.instance);
        seat.serial = epoch.number() + 1;
        Ok(())
    }
}

/// Everyone deals, tosses the coin and follows along it, so no node alone may make those slow.
fn check_own_formula(formula: &Formula, nodes: usize) -> Result<(), Objection> {
    let (cost, entries) = (DkgCommittee::cost_of(formula), formula.entries());
    let what = "the formula, in thresholds times their entries,";
    Objection::unless_within(what, cost, 4 * nodes * nodes + 64)?;
    Objection::unless_within("the formula, in entries,", entries, 4 * nodes + 64)?;
    Objection::unless_within("the formula, in levels,", formula.depth(), MAX_DEPTH / 2)
}
