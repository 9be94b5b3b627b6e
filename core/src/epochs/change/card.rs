//! How a node introduces itself.

use alloc::string::String;

use serde::{Deserialize, Serialize};

use super::Objection;
use crate::proof::{PublicKey, Signature, SigningKey};

const PURPOSE: &str = "kith 1 card";

/// A node's name, address and key, signed with that key to prove that it is held. It is public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Card {
    /// What formulas call it.
    pub name: String,
    /// Where it is dialled. The core takes any printable ASCII without spaces of up to 260 bytes.
    pub address: String,
    /// The key of its links and its signatures.
    pub key: PublicKey,
    /// The signature of the three.
    pub proof: Signature,
}

impl Card {
    /// The card of whoever holds `key`.
    pub fn new(name: impl Into<String>, address: impl Into<String>, key: &SigningKey) -> Self {
        let (name, address) = (name.into(), address.into());
        let proof = key.sign_for(PURPOSE, &(&name, &address, key.public_key()));
        Self {
            name,
            address,
            key: key.public_key(),
            proof,
        }
    }

    /// Checks the signature, and that there is an address.
    pub fn check(&self) -> Result<(), Objection> {
        if self.address.is_empty() {
            Err(Objection::BadAddress(self.name.clone()))
        } else if self
            .key
            .has_signed(PURPOSE, &(&self.name, &self.address, self.key), self.proof)
        {
            Ok(())
        } else {
            Err(Objection::UnprovenKey(self.name.clone()))
        }
    }
}
