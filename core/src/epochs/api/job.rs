//! The work that needs a secret or a solver. The driver runs it, so the machine holds neither.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::coin::CoinSecret;
use crate::coin::joint::{Dealing, DkgCommittee};
use crate::epochs::{Change, Consent, Epoch, Nonce, Objection, OwnChange, Plan, Request};
use crate::proof::{PublicKey, Signature, Signer, SigningKey, Statement};
use crate::{Digest, NodeId, NodeSet};

/// A node's secrets.
#[derive(Clone, Default)]
pub struct Keyring {
    keys: Vec<SigningKey>,
    remote: Option<(PublicKey, Arc<dyn Signer>)>,
    dealt: Option<CoinSecret>,
}

impl Keyring {
    /// With one key.
    pub fn new(key: SigningKey) -> Self {
        Self {
            keys: alloc::vec![key],
            ..Self::default()
        }
    }

    /// Adds a key that the node is to change to. Keep the old one until the node has crossed.
    pub fn add(&mut self, key: SigningKey) {
        self.keys.push(key);
    }

    /// Adds the secret that the dealer of a [released](Epoch::released) network has handed out.
    #[must_use]
    pub fn with_dealt_secret(mut self, secret: CoinSecret) -> Self {
        self.dealt = Some(secret);
        self
    }

    /// Has `signer` sign the commits of the epochs in which the node has this key.
    #[must_use]
    pub fn with_signer(mut self, key: PublicKey, signer: Arc<dyn Signer>) -> Self {
        self.remote = Some((key, signer));
        self
    }

    pub(crate) fn sign(&self, key: PublicKey, statement: &Statement) -> Option<Signature> {
        match &self.remote {
            Some((held, signer)) if *held == key => signer.try_sign(statement),
            _ => Some(self.key(key)?.sign(statement)),
        }
    }

    /// The key with this public half.
    pub fn key(&self, public: PublicKey) -> Option<&SigningKey> {
        self.keys.iter().find(|key| key.public_key() == public)
    }

    fn key_of(&self, epoch: &Epoch, node: NodeId) -> Option<&SigningKey> {
        self.key(epoch.seat(node)?.key)
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(&self.keys).finish()
    }
}

/// Work for the driver. Run each once, in any order, and step in its outcome.
///
/// A node has a few open for each peer and each agreed change. To keep that bound through a quick
/// run of epochs, drop those of an epoch that the node has left.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Job {
    /// The epoch in which it arose.
    #[serde(serialize_with = "Epoch::as_number")]
    pub epoch: Epoch,
    /// What to do.
    pub task: Task,
}

/// What a [`Job`] does. The variants are public for tests and tools.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Task {
    /// Check a change.
    Check(Change),
    /// Sign the own change or renewal of this node.
    Request(NodeId, OwnChange, Option<Nonce>),
    /// Sign the consent to an agreement, as this node of the next epoch, with this key.
    Consent(Digest, NodeId, Nonce, PublicKey),
    /// Deal for an agreement, as this node.
    Deal(Digest, DkgCommittee, NodeId),
    /// Check the dealing of the first node, as the second, which is one of the next epoch.
    Receive(Digest, DkgCommittee, NodeId, NodeId, Dealing),
    /// Give the bare shares of these holders in the dealing of this node.
    Publish(Digest, DkgCommittee, NodeId, NodeSet),
    /// Sign the closing commit, as this node.
    Sign(NodeId, Statement),
    /// Find the coin secret of this node.
    Unseal(NodeId),
}

/// What a [`Job`] has found. All that is serialized of it is public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    /// The change with this digest may be approved, or not.
    Checked(Digest, Result<(), Objection>),
    /// The signed request.
    Requested(Request),
    /// The signed consent.
    Consented(Consent),
    /// This node's dealing for an agreement.
    Dealt(Digest, Dealing),
    /// The receipt for a dealer's dealing, unless its shares do not fit.
    Received(Digest, NodeId, Option<Signature>),
    /// The bare shares of these holders.
    Published(Digest, NodeSet, Vec<[u8; 32]>),
    /// The signature, by this node, of the closing commit of the epoch with this number.
    Signed(u64, NodeId, Statement, Signature),
    /// The coin secret for the epoch with this number.
    Unsealed(u64, SecretShare),
    /// The keyring lacks what the job needs, unless that is to sign a closing commit.
    Lacking,
    /// The keyring lacks the key to sign the closing commit of the epoch with this number.
    Unsigned(u64),
}

/// A coin secret on its way into the machine. It is serialized as nothing, so a trace lacks it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SecretShare {
    #[serde(skip)]
    pub(crate) secret: Option<CoinSecret>,
}

impl PartialEq for SecretShare {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for SecretShare {}

impl Job {
    /// Whether it may call the solver. Run those apart from the others, which must not wait for them.
    pub fn is_slow(&self) -> bool {
        matches!(self.task, Task::Check(_))
    }

    /// Does the work, on any thread.
    ///
    /// `admit` can object to a change. If the plan [changes trust](Plan::changes_trust), it
    /// must check exactly that this is admissible, as [`Objection::by_plain_search`] or a solver
    /// does. Give it a time limit for own changes, which any node can send.
    pub fn run(
        &self,
        keyring: &Keyring,
        admit: impl FnOnce(&Plan) -> Result<(), Objection>,
    ) -> Outcome {
        self.try_run(keyring, admit).unwrap_or(match self.task {
            Task::Sign(..) => Outcome::Unsigned(self.epoch.number()),
            _ => Outcome::Lacking,
        })
    }

    fn try_run(
        &self,
        keyring: &Keyring,
        admit: impl FnOnce(&Plan) -> Result<(), Objection>,
    ) -> Option<Outcome> {
        let epoch = &self.epoch;
        Some(match &self.task {
            Task::Check(change) => {
                let verdict = Plan::new(epoch, change.clone())
                    .and_then(|plan| admit(&plan).and_then(|()| plan.check_approval(epoch)));
                Outcome::Checked(change.digest(epoch), verdict)
            }
            &Task::Request(node, ref change, instance) => {
                let (seat, key) = (epoch.seat(node)?, keyring.key_of(epoch, node)?);
                let new_key = change.key.and_then(|new| keyring.key(new));
                Outcome::Requested(Request::new(
                    epoch.genesis_digest(),
                    seat,
                    (change.clone(), instance),
                    key,
                    new_key,
                ))
            }
            &Task::Consent(id, node, instance, key) => {
                Outcome::Consented(Consent::new(id, node, instance, keyring.key(key)?))
            }
            &Task::Deal(id, ref committee, dealer) => Outcome::Dealt(
                id,
                Dealing::new(committee, dealer, keyring.key_of(epoch, dealer)?)?,
            ),
            &Task::Receive(id, ref committee, dealer, holder, ref dealing) => {
                let key = keyring.key(committee.key(holder)?)?;
                Outcome::Received(id, dealer, dealing.receipt(committee, dealer, holder, key))
            }
            &Task::Publish(id, ref committee, dealer, ref late) => {
                let shares =
                    Dealing::shares_of(committee, dealer, keyring.key_of(epoch, dealer)?, late);
                Outcome::Published(id, late.clone(), shares)
            }
            &Task::Sign(node, statement) => Outcome::Signed(
                epoch.number(),
                node,
                statement,
                keyring.key_of(epoch, node)?.sign(&statement),
            ),
            &Task::Unseal(node) => {
                let secret = match epoch.joint_key() {
                    Some(key) => key.unseal(epoch.trust(), node, keyring.key_of(epoch, node)?)?,
                    None => keyring
                        .dealt
                        .clone()
                        .filter(|s| s.node() == node && epoch.config().coin().fits(s))?,
                };
                let secret = Some(secret);
                Outcome::Unsealed(epoch.number(), SecretShare { secret })
            }
        })
    }
}
