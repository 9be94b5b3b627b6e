//! What voters say in their vertices about the next epoch.

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::coin::joint::Settled;
use crate::epochs::{Nonce, Plan};
use crate::proof::{Signature, SigningKey};
use crate::trust::MAX_NODES;
use crate::{DecodeError, Digest, NodeId, wire};

const CONSENT: &str = "kith 1 consent";
/// The most wishes that a node holds at once.
pub(crate) const MAX_WISHES: usize = 8;
const MAX_APPROVALS: usize = MAX_NODES + MAX_WISHES;

/// One of a vertex's [notices](crate::ordering::Vertex::notices). It counts once it is committed.
///
/// An *agreement* is a change together with the commit at which it was agreed. The variants are
/// public for tests and tools.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Notice {
    /// Each [`Change`](crate::epochs::Change) that the author approves now, encoded. It replaces
    /// what the author has said in earlier rounds.
    ApprovalSet(#[serde(deserialize_with = "wire::at_most::<MAX_APPROVALS, _, _>")] Vec<Bytes>),
    /// Its own consent, or one that it relays.
    Consent(Consent),
    /// Its dealing for the key of an agreement.
    Dealing(Digest, Settled),
}

impl Notice {
    /// The bytes for a vertex.
    pub fn encode(&self) -> Bytes {
        wire::encode(self).into()
    }

    /// Reads what [`encode`](Self::encode) wrote, and no other encoding of the same content.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode_canonical(bytes)
    }
}

/// "I approve my formula in this next epoch, and this instance of me will vote there."
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Consent {
    /// The agreement.
    pub agreement: Digest,
    /// Who says so, by its position in the next epoch.
    pub node: NodeId,
    /// The instance.
    pub instance: Nonce,
    /// By its key in the next epoch.
    pub signature: Signature,
}

impl Consent {
    /// The consent of `node`, whose key this is.
    pub fn new(agreement: Digest, node: NodeId, instance: Nonce, key: &SigningKey) -> Self {
        Self {
            agreement,
            node,
            instance,
            signature: key.sign_for(CONSENT, &(agreement, node, instance)),
        }
    }

    pub(crate) fn holds(&self, plan: &Plan) -> bool {
        let content = (self.agreement, self.node, self.instance);
        plan.validator_set().seat(self.node).is_some_and(|seat| {
            seat.instance.is_none_or(|bound| bound == self.instance)
                && seat.key.has_signed(CONSENT, &content, self.signature)
        })
    }
}
