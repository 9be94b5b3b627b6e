//! The signatures on the end of an epoch.

use alloc::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::epochs::{Epoch, Handover};
use crate::proof::{Signature, Statement};
use crate::{NodeId, NodeSet};

/// Of the latest epoch.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Ending {
    /// The next epoch, by this node's own commits or by a quorum's word.
    pub(crate) next: Option<Epoch>,
    /// Each has been checked.
    pub(crate) signatures: BTreeMap<NodeId, (Statement, Signature)>,
}

impl Ending {
    /// The handover, with whatever signatures there are.
    pub(crate) fn handover(&self) -> Option<Handover> {
        let mut handover = Handover::new(self.next.as_ref()?, [])?;
        let statement = handover.statement();
        for (&signer, &(_, signature)) in
            self.signatures.iter().filter(|(_, (s, _))| *s == statement)
        {
            handover.add(statement.signed_by(signer, signature));
        }
        Some(handover)
    }
}

/// Of the epoch before, whose slower nodes are still signing.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ended {
    pub(crate) epoch: Epoch,
    pub(crate) statement: Statement,
    pub(crate) signers: NodeSet,
}
