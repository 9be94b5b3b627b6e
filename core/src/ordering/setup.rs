//! What one node brings to a network.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use bytes::Bytes;

use super::api::Verdict;
use super::{Config, ReplayOracle, Vertex};
use crate::coin::CoinSecret;
use crate::trust::{UnknownNode, View};
use crate::{NodeId, NodeSet, Wave};

const DEFAULT_QUEUE_BYTES: usize = 16 << 20;

type Rule = dyn Fn(&[&[u8]]) -> bool + Send + Sync;

/// One node's identity, secret and local choices.
#[derive(Clone)]
pub struct Setup {
    pub(super) config: Config,
    pub(super) view: View,
    pub(super) secret: Option<CoinSecret>,
    /// Who is expected in round 1 of the fast lane. All nodes must have the same.
    pub(crate) first_front: NodeSet,
    /// With the token by which a verdict names it.
    rule: Option<(Arc<Rule>, Arc<()>)>,
    pub(super) has_judged_submissions: bool,
    queue_bytes: usize,
    oracle: Option<Arc<dyn ReplayOracle>>,
}

/// Why a [`Setup`] cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SetupError {
    /// The network has no such node.
    #[error(transparent)]
    UnknownNode(#[from] UnknownNode),
    /// The secret comes from another deal, or the configuration has the predictable coin.
    #[error("the coin secret does not belong to this configuration")]
    WrongSecret,
}

impl Setup {
    /// The node that `secret` belongs to.
    pub fn new(config: Config, secret: CoinSecret) -> Result<Self, SetupError> {
        let setup = Self::without_secret(config, secret.node())?;
        if !setup.config.coin().fits(&secret) {
            return Err(SetupError::WrongSecret);
        }
        Ok(Self {
            secret: Some(secret),
            ..setup
        })
    }

    /// A node under the predictable coin, or one that is being replayed.
    ///
    /// Under the real coin its shares are empty, and a peer would blame it for them.
    pub fn without_secret(config: Config, node: NodeId) -> Result<Self, SetupError> {
        let view = View::new(config.trust(), node)?;
        Ok(Self {
            first_front: config.trust().top_tier().clone(),
            config,
            view,
            secret: None,
            rule: None,
            has_judged_submissions: false,
            queue_bytes: DEFAULT_QUEUE_BYTES,
            oracle: None,
        })
    }

    /// Lets the application refuse transactions: those for which `accepts` is false.
    ///
    /// They cannot be submitted, and a vertex that carries one is blamed and never committed. The
    /// answer must depend on the bytes alone, and be the same on every node for ever: name the rule
    /// in [`Params::application`](super::Params::application). Checks against changing state, such
    /// as a balance, belong where commits are applied.
    ///
    /// After several calls, a transaction must pass each rule.
    #[must_use]
    pub fn with_rule(self, accepts: impl Fn(&[u8]) -> bool + Send + Sync + 'static) -> Self {
        self.with_batch_rule(move |transactions| transactions.iter().all(|bytes| accepts(bytes)))
    }

    /// Like [`with_rule`](Self::with_rule), for a rule that is faster on many transactions at once,
    /// as batch verification of signatures is. It gets all those of a vertex.
    ///
    /// It must accept a batch exactly when it would accept each transaction alone. Otherwise a
    /// correct node could make a vertex that all refuse.
    #[must_use]
    pub fn with_batch_rule(
        mut self,
        accepts: impl Fn(&[&[u8]]) -> bool + Send + Sync + 'static,
    ) -> Self {
        let rule: Arc<Rule> = match self.rule.take() {
            Some((earlier, _)) => Arc::new(move |batch| earlier(batch) && accepts(batch)),
            None => Arc::new(accepts),
        };
        self.rule = Some((rule, Arc::new(())));
        self
    }

    /// Promises that the driver submits only what [`accepts`](Self::accepts) has passed, so that
    /// the machine need not run the rule on it again. Peers blame a node that breaks the promise.
    #[must_use]
    pub fn with_judged_submissions(mut self) -> Self {
        self.has_judged_submissions = true;
        self
    }

    /// For replay alone: `oracle` judges vertices in place of the rule, and gives this node's
    /// vertices their recorded digests.
    #[must_use]
    #[cfg(feature = "unstable")]
    pub fn with_oracle(mut self, oracle: Arc<dyn ReplayOracle>) -> Self {
        self.oracle = Some(oracle);
        self
    }

    pub(super) fn as_recorded(&self, built: Vertex) -> Vertex {
        match &self.oracle {
            Some(oracle) => oracle.proposed(built),
            None => built,
        }
    }

    pub(super) fn recorded_share(&self, wave: Wave) -> Option<Bytes> {
        self.oracle.as_ref()?.own_share(wave)
    }

    /// Whether the application has a rule for transactions.
    pub(crate) fn has_rule(&self) -> bool {
        self.rule.is_some()
    }

    /// Whether the application's rule accepts all of these. Any thread may ask.
    pub fn accepts(&self, transactions: &[&[u8]]) -> bool {
        let rule = self.rule.as_ref().filter(|_| !transactions.is_empty());
        rule.is_none_or(|(accepts, _)| accepts(transactions))
    }

    /// Runs the rule on a vertex, on any thread. Step in the vertex that it returns, and the machine
    /// of this setup takes the verdict from there. So a costly rule never stalls the machine.
    ///
    /// Ask [`Orderer::would_judge`](super::Orderer::would_judge) first, or a peer could buy a run of
    /// the rule with each message.
    pub fn judge(&self, vertex: Vertex) -> Vertex {
        let Some((_, rule)) = self.rule.clone() else {
            return vertex;
        };
        let accepted = self.accepts_vertex(&vertex);
        vertex.with_verdict(Verdict { rule, accepted })
    }

    pub(super) fn accepts_vertex(&self, vertex: &Vertex) -> bool {
        if let Some(oracle) = &self.oracle {
            vertex.transaction_count() == 0 || oracle.accepted(vertex)
        } else if self.lacks_verdict(vertex) {
            self.accepts(&vertex.transactions().collect::<Vec<_>>())
        } else {
            self.own_verdict(vertex).unwrap_or(true)
        }
    }

    pub(super) fn lacks_verdict(&self, vertex: &Vertex) -> bool {
        self.has_rule() && vertex.transaction_count() > 0 && self.own_verdict(vertex).is_none()
    }

    fn own_verdict(&self, vertex: &Vertex) -> Option<bool> {
        let ((_, rule), verdict) = self.rule.as_ref().zip(vertex.verdict())?;
        Arc::ptr_eq(rule, &verdict.rule).then_some(verdict.accepted)
    }

    /// Caps the transactions that wait for a vertex, with 32 bytes added for each. The default is
    /// 16 MiB. An empty queue takes any one transaction.
    #[must_use]
    pub fn with_queue_bytes(mut self, bytes: usize) -> Self {
        self.queue_bytes = bytes;
        self
    }

    /// The network.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// This node.
    pub fn node(&self) -> NodeId {
        self.view.me
    }

    /// The cap that [`with_queue_bytes`](Self::with_queue_bytes) sets.
    pub fn queue_bytes(&self) -> usize {
        self.queue_bytes
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup")
            .field("config", &self.config.digest())
            .field("node", &self.node())
            .finish_non_exhaustive()
    }
}
