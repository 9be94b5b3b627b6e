//! All that one node needs in order to start.

use std::fmt;
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use kith_core::follow::{self, FOLLOWER};
use kith_core::ordering::{Setup, TICK_MILLIS};
use kith_core::proof::{Signer, SigningKey};
use kith_core::trust::Formula;
use kith_core::{CommitIndex, NodeId};
use kith_store::Store;

use crate::network::default_listen;
use crate::transport::resolver::{Lookup, system_lookup};
use crate::transport::{Distance, Identity};
use crate::{Error, Followers, LinkKey, Network, Role, Secret, Source, files};

pub(crate) enum Part {
    Voter(Setup),
    Follower {
        formula: Formula,
        /// Where a new log starts.
        first: CommitIndex,
    },
}

/// One node's identity and local choices, for [`Node::start`](crate::Node::start).
pub struct Options {
    pub(crate) network: Network,
    pub(crate) name: String,
    pub(crate) identity: Identity,
    pub(crate) part: Part,
    signer: Option<Arc<dyn Signer>>,
    pub(crate) data_dir: PathBuf,
    pub(crate) listen: SocketAddr,
    pub(crate) socket: Option<UdpSocket>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) store: kith_store::Options,
    pub(crate) batch_interval: Duration,
    pub(crate) trace_dir: Option<PathBuf>,
    pub(crate) trace: kith_trace::Options,
    /// Whether the program has given a rule, or has said that there is none.
    pub(crate) is_rule_settled: bool,
    pub(crate) has_batch_rule: bool,
    pub(crate) lookup: Lookup,
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("name", &self.name())
            .field("data_dir", &self.data_dir)
            .field("listen", &self.listen)
            .field("http", &self.http)
            .field("store", &self.store)
            .field("trace_dir", &self.trace_dir)
            .finish_non_exhaustive()
    }
}

impl Options {
    /// The longest [batch interval](Self::with_batch_interval): one tick.
    pub const MAX_BATCH_INTERVAL: Duration = Duration::from_millis(TICK_MILLIS);

    /// The node that `secret` belongs to, with its log in `data_dir`. It serves no HTTP.
    pub fn new(
        network: Network,
        secret: Secret,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, Error> {
        let setup = Setup::new(network.config().clone(), secret.coin.clone())
            .map_err(|error| Error::Invalid(error.to_string()))?;
        let node = setup.node();
        if network.key(node) != secret.public_key() {
            return Err(Error::Invalid(format!(
                "the secret is that of the key {}, but the network gives {} the key {}",
                secret.public_key(),
                network.name(node),
                network.key(node),
            )));
        }
        let (name, listen) = (
            network.name(node).into(),
            default_listen(network.address(node)),
        );
        let (identity, part) = ((&secret).into(), Part::Voter(setup));
        Ok(Self::with_defaults(
            network,
            name,
            identity,
            part,
            listen,
            data_dir.into(),
        ))
    }

    /// A follower, which takes the commits that a quorum of `formula` has signed. The formula need
    /// not be admissible. `name` is for its own log lines and status.
    ///
    /// Its sources are all voters, and it needs one that [admits](Self::with_followers) its key.
    /// It listens on a port that the system picks. Rules and queues are the voters' business, and
    /// a follower ignores them.
    pub fn follower(
        network: Network,
        name: impl Into<String>,
        key: LinkKey,
        formula: Formula,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, Error> {
        if let Some(voter) = network.holder_of(key.public_key()) {
            let voter = network.name(voter);
            return Err(Error::Invalid(format!(
                "this is the key of {voter}, and a follower needs one of its own"
            )));
        }
        network.verifier(formula.clone())?;
        let mut listen = default_listen(network.address(NodeId(0)));
        listen.set_port(0);
        // Followers start with different voters, and so share them out.
        let mut sources = Source::voters(&network);
        let start = usize::from(key.public_key().0[0]) % sources.len();
        sources.rotate_left(start);
        let identity = Identity {
            node: FOLLOWER,
            key,
            followers: Followers::default(),
            sources,
            distance: None,
        };
        let part = Part::Follower {
            formula,
            first: CommitIndex(0),
        };
        Ok(Self::with_defaults(
            network,
            name.into(),
            identity,
            part,
            listen,
            data_dir.into(),
        ))
    }

    fn with_defaults(
        network: Network,
        name: String,
        identity: Identity,
        part: Part,
        listen: SocketAddr,
        data_dir: PathBuf,
    ) -> Self {
        Self {
            network,
            name,
            identity,
            part,
            signer: None,
            listen,
            data_dir,
            socket: None,
            http: None,
            store: kith_store::Options::default(),
            batch_interval: Duration::ZERO,
            trace_dir: None,
            trace: kith_trace::Options::default(),
            is_rule_settled: false,
            has_batch_rule: false,
            lookup: system_lookup(),
        }
    }

    /// Reads a `node.toml`, as `kith init` writes it, and the files that it names. `path` can also
    /// be the directory that holds it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        if path.is_dir() {
            files::load(&path.join(files::NODE_FILE))
        } else {
            files::load(path)
        }
    }

    /// Starts the log of a node that has never run. `kith init` has done so for its nodes.
    ///
    /// Never call it because a log has gone missing: a node that has forgotten its promises is a
    /// faulty node. Only a follower promises nothing, and may start anew.
    pub fn create_log(&self) -> Result<(), Error> {
        Ok(match &self.part {
            Part::Voter(setup) => Store::create(&self.data_dir, setup),
            Part::Follower { formula, first } => {
                Store::create_follower(&self.data_dir, &self.follower_setup(formula)?, *first)
            }
        }?)
    }

    /// The node's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the node votes or follows.
    pub fn role(&self) -> Role {
        match self.part {
            Part::Voter(_) => Role::Voter,
            Part::Follower { .. } => Role::Follower,
        }
    }

    /// Whom the node trusts.
    pub fn formula(&self) -> &Formula {
        match &self.part {
            Part::Voter(setup) => self.network.config().trust().formula(setup.node()),
            Part::Follower { formula, .. } => formula,
        }
    }

    /// The network, with its configuration.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// What a voter's machine is built from. It also serves a driver of your own.
    ///
    /// # Panics
    ///
    /// If the node's [role](Self::role) is to follow.
    pub fn setup(&self) -> &Setup {
        match &self.part {
            Part::Voter(setup) => setup,
            Part::Follower { .. } => panic!("a follower has no ordering machine"),
        }
    }

    /// Lets these follow the node. By default it refuses every key that the network does not name.
    #[must_use]
    pub fn with_followers(mut self, followers: Followers) -> Self {
        self.identity.followers = followers;
        self
    }

    /// Has a follower take its commits from these alone, and try the first one first. A voter
    /// ignores it.
    #[must_use]
    pub fn with_sources(mut self, sources: impl IntoIterator<Item = Source>) -> Self {
        if self.role() == Role::Follower {
            self.identity.sources = sources.into_iter().collect();
        }
        self
    }

    /// Has [`create_log`](Self::create_log) start a follower at this commit. The application brings
    /// its own state for that index. A voter ignores it.
    #[must_use]
    pub fn with_first_commit(mut self, index: CommitIndex) -> Self {
        if let Part::Follower { first, .. } = &mut self.part {
            *first = index;
        }
        self
    }

    /// Has a voter sign its commits through `signer`, which must hold the key that the network
    /// gives the node. By default it signs with its link key.
    #[must_use]
    pub fn with_signer(mut self, signer: impl Signer + 'static) -> Self {
        self.signer = Some(Arc::new(signer));
        self
    }

    /// Listens for peers here. The default is the port of the node's address: on loopback if the
    /// address is there, and else on every interface. `[::]` takes IPv4 too.
    #[must_use]
    pub fn with_listen(mut self, address: SocketAddr) -> Self {
        (self.listen, self.socket) = (address, None);
        self
    }

    /// Listens for peers on a socket that is already bound.
    #[must_use]
    pub fn with_socket(mut self, socket: UdpSocket) -> Self {
        self.socket = Some(socket);
        self
    }

    /// Serves the HTTP routes here. They have no authentication.
    #[must_use]
    pub fn with_http(mut self, address: SocketAddr) -> Self {
        self.http = Some(address);
        self
    }

    /// Serves no HTTP, whatever `node.toml` says.
    #[must_use]
    pub fn without_http(mut self) -> Self {
        self.http = None;
        self
    }

    /// Lets the application refuse transactions. See [`Setup::with_rule`] for what it must keep to.
    #[must_use]
    pub fn with_rule(mut self, accepts: impl Fn(&[u8]) -> bool + Send + Sync + 'static) -> Self {
        self.is_rule_settled = true;
        self.with_setup(|setup| setup.with_rule(accepts))
    }

    /// Like [`with_rule`](Self::with_rule), for a costly rule. It gets all transactions of a vertex
    /// or of a submission at once, on up to one thread for each core, and never holds up votes.
    /// Rules from `with_rule` then run there too. See [`Setup::with_batch_rule`].
    #[must_use]
    pub fn with_batch_rule(
        mut self,
        accepts: impl Fn(&[&[u8]]) -> bool + Send + Sync + 'static,
    ) -> Self {
        (self.is_rule_settled, self.has_batch_rule) = (true, true);
        self.with_setup(|setup| setup.with_batch_rule(accepts))
    }

    /// Says that the application which the network names has no rule for transactions. A node that
    /// is given neither this nor a rule starts with a warning, since it would commit anything.
    #[must_use]
    pub fn without_rule(mut self) -> Self {
        self.is_rule_settled = true;
        self
    }

    /// Caps the transactions that wait for a vertex. See [`Setup::with_queue_bytes`].
    #[must_use]
    pub fn with_queue_bytes(self, bytes: usize) -> Self {
        self.with_setup(|setup| setup.with_queue_bytes(bytes))
    }

    /// Trades latency for CPU: a voter lets this much time pass between two batches of events, so
    /// that each sync and each datagram serves more. A commit then takes up to about five intervals
    /// longer. It is zero by default, and is cut to [`MAX_BATCH_INTERVAL`](Self::MAX_BATCH_INTERVAL).
    #[must_use]
    pub fn with_batch_interval(mut self, interval: Duration) -> Self {
        self.batch_interval = interval.min(Self::MAX_BATCH_INTERVAL);
        self
    }

    /// Changes the retention or another option of the log, and keeps the rest.
    #[must_use]
    pub fn with_store(
        mut self,
        change: impl FnOnce(kith_store::Options) -> kith_store::Options,
    ) -> Self {
        self.store = change(self.store);
        self
    }

    /// Records a trace of the node into `dir`.
    #[must_use]
    pub fn with_trace(mut self, dir: impl Into<PathBuf>) -> Self {
        self.trace_dir = Some(dir.into());
        self
    }

    /// Changes the size or another option of the trace, if one is recorded, and keeps the rest.
    #[must_use]
    pub fn with_trace_options(mut self, change: impl FnOnce(&mut kith_trace::Options)) -> Self {
        change(&mut self.trace);
        self
    }

    /// For Kith's own benchmark. It is no part of the API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_distance(mut self, distance: Distance) -> Self {
        self.identity.distance = Some(distance);
        self
    }

    fn with_setup(mut self, change: impl FnOnce(Setup) -> Setup) -> Self {
        self.part = match self.part {
            Part::Voter(setup) => Part::Voter(change(setup)),
            follower => follower,
        };
        self
    }

    pub(crate) fn signer(&self) -> Option<Arc<dyn Signer>> {
        let link_key = || Arc::new(SigningKey::from_seed(&self.identity.key.seed)) as _;
        (self.role() == Role::Voter).then(|| self.signer.clone().unwrap_or_else(link_key))
    }

    pub(crate) fn follower_setup(&self, formula: &Formula) -> Result<follow::Setup, Error> {
        let sources = u16::try_from(self.identity.sources.len())
            .ok()
            .filter(|&n| n > 0);
        let sources = sources
            .ok_or_else(|| Error::Invalid("a follower needs from 1 to 65,535 sources".into()))?;
        let (config, keys) = (self.network.config().clone(), self.network.signing_keys());
        let setup = follow::Setup::new(config, keys, formula.clone(), sources);
        setup.map_err(|error| Error::Invalid(error.to_string()))
    }
}
