//! What a node signs, and with what.

use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use curve25519_dalek::Scalar;
use ed25519_dalek::{Signer as _, VerifyingKey};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::ordering::Summary;
use crate::{CommitIndex, Digest, NodeId, wire};

/// What TLS signs begins with 64 spaces, so one key can serve for links and for commits.
const DOMAIN: &[u8] = b"kith 1 signed commit\0";

/// An Ed25519 public key. It is displayed and parsed as 64 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PublicKey(pub [u8; 32]);

impl PublicKey {
    /// `None` if it is no point of the curve, or one under which anyone could sign.
    pub(crate) fn sound(self) -> Option<VerifyingKey> {
        VerifyingKey::from_bytes(&self.0)
            .ok()
            .filter(|key| !key.is_weak())
    }

    /// Whether `signature` is what [`SigningKey::sign_for`] gives.
    pub(crate) fn has_signed(
        self,
        purpose: &str,
        content: &impl Serialize,
        signature: Signature,
    ) -> bool {
        self.verifies(&message_for(purpose, content), signature)
    }

    pub(crate) fn has_stated(self, statement: &Statement, signature: Signature) -> bool {
        self.verifies(&statement.message(), signature)
    }

    fn verifies(self, message: &[u8], signature: Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.to_bytes());
        self.sound()
            .is_some_and(|key| key.verify_strict(message, &signature).is_ok())
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&Digest(self.0), f)
    }
}

/// The text is no [`PublicKey`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a key has 64 hex digits")]
pub struct ParseKeyError;

impl FromStr for PublicKey {
    type Err = ParseKeyError;

    fn from_str(digits: &str) -> Result<Self, ParseKeyError> {
        let bytes = blake3::Hash::from_hex(digits).map_err(|_| ParseKeyError)?;
        Ok(Self(bytes.into()))
    }
}

/// Each purpose begins with `kith`, and differs from [`DOMAIN`].
fn message_for(purpose: &str, content: &impl Serialize) -> Vec<u8> {
    [purpose.as_bytes(), &[0], &wire::encode(content)].concat()
}

/// An Ed25519 signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature([[u8; 32]; 2]);

impl Signature {
    /// From the 64 bytes that any Ed25519 signer gives.
    pub fn from_bytes(bytes: [u8; 64]) -> Self {
        Self([0, 32].map(|start| core::array::from_fn(|offset| bytes[start + offset])))
    }

    /// Those bytes.
    pub fn to_bytes(self) -> [u8; 64] {
        core::array::from_fn(|position| self.0[position / 32][position % 32])
    }
}

/// "On this network, my commit at this index has this digest."
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Statement {
    /// The [digest of the configuration](crate::ordering::Config::digest).
    pub network: Digest,
    /// The commit's position.
    pub index: CommitIndex,
    /// The commit's digest.
    pub digest: Digest,
}

impl Statement {
    /// About the commit with this summary. Sign it only once that commit is durable.
    pub fn of(network: Digest, summary: &Summary) -> Self {
        Self {
            network,
            index: summary.index,
            digest: summary.digest(),
        }
    }

    /// The message to sign with plain Ed25519. Hand it to a remote signer, if the key is in one.
    pub fn message(&self) -> Vec<u8> {
        let index = self.index.0.to_le_bytes();
        [DOMAIN, &self.network.0, &index, &self.digest.0].concat()
    }

    /// Puts a signature of it together with who made it.
    pub fn signed_by(&self, signer: NodeId, signature: Signature) -> Attestation {
        Attestation {
            signer,
            index: self.index,
            signature,
        }
    }
}

/// One node's signature of its commit at one index. Only a [`Verifier`](super::Verifier) checks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attestation {
    /// Who has signed.
    pub signer: NodeId,
    /// The commit.
    pub index: CommitIndex,
    /// The signature of the [`Statement`].
    pub signature: Signature,
}

/// Whatever holds a node's key: a [`SigningKey`], or a remote signer.
pub trait Signer: Send + Sync {
    /// The signature of [`Statement::message`], or `None` if there is none to be had now. It is
    /// never called on the path of ordering, so it may block.
    fn try_sign(&self, statement: &Statement) -> Option<Signature>;
}

impl Signer for SigningKey {
    fn try_sign(&self, statement: &Statement) -> Option<Signature> {
        Some(self.sign(statement))
    }
}

/// An Ed25519 key that is held in this process. It is wiped when dropped.
#[derive(Clone)]
pub struct SigningKey(ed25519_dalek::SigningKey);

impl SigningKey {
    /// From its seed, which must be random and secret.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(seed))
    }

    /// What verifiers know it by.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }

    /// Signs a statement. The same statement always gives the same signature.
    pub fn sign(&self, statement: &Statement) -> Signature {
        Signature::from_bytes(self.0.sign(&statement.message()).to_bytes())
    }

    pub(crate) fn sign_for(&self, purpose: &str, content: &impl Serialize) -> Signature {
        Signature::from_bytes(self.0.sign(&message_for(purpose, content)).to_bytes())
    }

    /// The logarithm of the public key.
    pub(crate) fn scalar(&self) -> Zeroizing<Scalar> {
        Zeroizing::new(self.0.to_scalar())
    }

    pub(crate) fn seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SigningKey")
            .field(&self.public_key())
            .finish()
    }
}
