//! What one node brings to a network with epochs.

use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use serde::{Deserialize, Serialize};

use crate::epochs::epoch::ValidatorSet;
use crate::epochs::{Epoch, NamedFormula, Nonce, Validator};
use crate::proof::PublicKey;
use crate::{CommitIndex, NodeId, ordering};

type Adjust = dyn Fn(ordering::Setup) -> ordering::Setup + Send + Sync;

/// One start of one node. It holds no secret: those are on the driver's [`Keyring`](super::Keyring).
/// Serializing it leaves out [`with_ordering`](Self::with_ordering).
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Setup {
    /// Epoch 0.
    pub genesis: Epoch,
    /// The epoch that the last [archived](super::Action::Archive) handover opens, or else the genesis.
    pub latest: Epoch,
    /// Each key that the node has or has asked for, oldest first. Leave out the
    /// [spent](super::Status::spent_keys) ones.
    pub keys: Vec<PublicKey>,
    /// Draw it at random for each start.
    pub nonce: Nonce,
    /// Whether the log is lost, or restored from a backup. The node then suspends its vote, follows,
    /// and votes again from the epoch that this very `nonce` opens. It gives up nothing before that,
    /// unless a commit proves its log old. So set this at each start until the node votes.
    pub rejoins: bool,
    /// Whom it trusts until it has approved a seat, and the formula that it approves for one.
    /// Without one it follows on the signatures of a quorum of any node. A node that is handed a formula
    /// which it has not approved follows under the last that it has chosen.
    pub formula: Option<NamedFormula>,
    /// The name on its card, by which it finds its seat, and [counts itself](NamedFormula::for_follower)
    /// in that formula. With a name that the network lacks, its seat is that of its newest key.
    pub name: String,
    /// Whom it takes commits from while it follows, in order of preference. It asks the voters too
    /// if there are none, once it has a seat, and while a handover lacks signatures that it needs.
    pub sources: Vec<PublicKey>,
    #[serde(skip)]
    adjust: Option<Arc<Adjust>>,
}

impl Setup {
    /// A node with this key that knows nothing but the genesis.
    pub fn new(genesis: Epoch, key: PublicKey, nonce: Nonce) -> Self {
        Self {
            latest: genesis.clone(),
            genesis,
            keys: alloc::vec![key],
            nonce,
            rejoins: false,
            formula: None,
            name: String::new(),
            sources: Vec::new(),
            adjust: None,
        }
    }

    /// Applies the application's rule and other local choices to the setup of each epoch.
    #[must_use]
    pub fn with_ordering(
        mut self,
        adjust: impl Fn(ordering::Setup) -> ordering::Setup + Send + Sync + 'static,
    ) -> Self {
        self.adjust = Some(Arc::new(adjust));
        self
    }

    /// Its name in `validator_set` and the key that goes with it, if it has that key. The name decides, since
    /// another node may have taken a key that this one has rotated away.
    pub(crate) fn holder_in<'a>(
        &self,
        validator_set: &'a ValidatorSet,
    ) -> Option<(&'a str, PublicKey)> {
        let named = validator_set.holders().find(|(name, _)| *name == self.name);
        let with_key = |own: &PublicKey| validator_set.holders().find(|(_, key)| key == own);
        let holder = named.or_else(|| self.keys.iter().rev().find_map(with_key));
        holder.filter(|(_, key)| self.keys.contains(key))
    }

    pub(crate) fn seat_in<'a>(
        &self,
        validator_set: &'a ValidatorSet,
    ) -> Option<(NodeId, &'a Validator)> {
        let (name, _) = self.holder_in(validator_set)?;
        validator_set.seats().find(|(_, seat)| seat.name == name)
    }

    /// The setup of the `Orderer` at this position of `epoch`, without a coin secret.
    pub fn ordering(&self, epoch: &Epoch, node: NodeId) -> Option<ordering::Setup> {
        let setup = ordering::Setup::without_secret(epoch.config().clone(), node).ok()?;
        let mut setup = match &self.adjust {
            Some(adjust) => adjust(setup),
            None => setup,
        };
        setup.first_front = epoch.first_front();
        Some(setup)
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup")
            .field("latest", &self.latest)
            .field("nonce", &self.nonce)
            .field("rejoins", &self.rejoins)
            .finish_non_exhaustive()
    }
}

/// Where a new log begins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Start {
    /// The epoch that holds the commit `first`, or the latest that is known if that is yet to come.
    pub epoch: Epoch,
    /// Its first commit. From any but commit 0, the application brings its own state for that index.
    pub first: CommitIndex,
    /// Whether no log was ever made with this node's key. Only then may it vote without a renewal.
    pub is_first_log: bool,
}

impl Start {
    /// The first log of a key, from commit 0.
    pub fn first_log(genesis: Epoch) -> Self {
        Self {
            epoch: genesis,
            first: CommitIndex(0),
            is_first_log: true,
        }
    }
}
