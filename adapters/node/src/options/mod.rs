//! All that one node needs in order to start.

mod log;
mod origin;
mod parts;
mod recovery;
mod state;

use std::fmt;
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use kith_core::coin::CoinSecret;
use kith_core::epochs::NamedFormula;
use kith_core::ordering::{Setup, TICK_MILLIS};
use kith_core::proof::Signer;
use kith_core::replica::Settings;
use kith_core::trust::Formula;
use kith_core::{CommitIndex, NodeId};

use crate::files::{KeyFiles, Keys};
use crate::links::{Distance, Lookup, system_lookup};
use crate::{Error, Followers, LinkKey, Network, PublicKey, Role, Secret, Source, address, files};

type Choice = dyn Fn(Setup) -> Setup + Send + Sync;

/// One node's identity and local choices, for [`Node::start`](crate::Node::start).
#[must_use]
pub struct Options {
    pub(crate) network: Network,
    pub(crate) name: String,
    pub(crate) keys: Keys,
    pub(crate) key_files: KeyFiles,
    pub(crate) formula: Option<NamedFormula>,
    pub(crate) settings: Settings,
    /// Where a new log starts.
    first: CommitIndex,
    pub(crate) rejoins: bool,
    /// The application's rules and the like, for the setup of each epoch.
    choices: Vec<Arc<Choice>>,
    pub(crate) signer: Option<Arc<dyn Signer>>,
    /// Only a node with a `node.toml` has one.
    pub(crate) control_socket: Option<PathBuf>,
    pub(crate) data_dir: PathBuf,
    pub(crate) listen: SocketAddr,
    pub(crate) socket: Option<UdpSocket>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) cors_origins: Vec<String>,
    pub(crate) store: kith_store::Options,
    pub(crate) batch_interval: Duration,
    pub(crate) trace_dir: Option<PathBuf>,
    pub(crate) trace: kith_trace::Options,
    /// Whether the program has given a rule, or has said that there is none.
    pub(crate) is_rule_settled: bool,
    pub(crate) lookup: Lookup,
    distance: Option<Distance>,
    pub(crate) skips_log_check: bool,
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

    /// The node that a dealer's `secret` belongs to, with its log in `data_dir`. It serves no HTTP.
    pub fn new(
        network: Network,
        secret: Secret,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, Error> {
        Self::in_code(network, secret.link, Some(secret.coin), data_dir.into())
    }

    /// The node that holds `key`: a founder, a newcomer, or one that follows until an epoch names it.
    ///
    /// One that `network` does not name should get a [name](Self::with_name), a
    /// [formula](Self::with_formula), and the [address](Self::with_listen) on its card.
    pub fn member(
        network: Network,
        key: LinkKey,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, Error> {
        Self::in_code(network, key, None, data_dir.into())
    }

    /// A [member](Self::member) that takes the commits that a quorum of `formula` has signed. The
    /// formula need not be admissible.
    ///
    /// Its sources are all voters, and it needs one that [admits](Self::with_followers) its key.
    /// It listens on a port that the system picks.
    pub fn follower(
        network: Network,
        name: impl Into<String>,
        key: LinkKey,
        formula: Formula,
        data_dir: impl Into<PathBuf>,
    ) -> Result<Self, Error> {
        if let Some((voter, _)) = network.holder_of(&[key.public_key()]) {
            return Err(Error::Invalid(format!(
                "this is the key of {voter}, and a follower needs one of its own"
            )));
        }
        let verifier = network.epoch().verifier(formula.clone());
        verifier.map_err(|error| Error::Invalid(error.to_string()))?;
        let trust = network.config().trust();
        let formula = NamedFormula::new(&formula, &trust.names(trust.nodes()));
        let formula = formula.ok_or_else(|| Error::Invalid("this is no formula".into()))?;
        let options = Self::member(network, key, data_dir)?;
        Ok(options.with_name(name).with_formula(formula))
    }

    fn in_code(
        network: Network,
        key: LinkKey,
        coin: Option<CoinSecret>,
        data_dir: PathBuf,
    ) -> Result<Self, Error> {
        let files = KeyFiles::beside(&data_dir, network.genesis().digest(), key.public_key())?;
        let mut keys = Keys {
            link: Some(key),
            coin,
            ..Keys::unused()
        };
        keys.merge(files.read()?);
        Self::of_keys(network, keys, files, data_dir)
    }

    pub(crate) fn of_keys(
        network: Network,
        keys: Keys,
        key_files: KeyFiles,
        data_dir: PathBuf,
    ) -> Result<Self, Error> {
        let first = keys.first().unwrap_or(keys.oldest()?.public_key());
        (keys.coin.iter()).try_for_each(|coin| check_dealt(&network, first, coin))?;
        let (name, listen) = match network.holder_of(&keys.public()) {
            Some((name, address)) => (name.into(), address::default_listen(address)),
            None => {
                let like_a_voter = address::default_listen(network.address(NodeId(0)));
                (crate::keys::short(first), (like_a_voter.ip(), 0).into())
            }
        };
        let mut settings = Settings::default();
        settings.founding_addresses = (*network.addresses).clone();
        // The log knows when its segment is full.
        settings.snapshot_bytes = None;
        Ok(Self {
            name,
            network,
            keys,
            key_files,
            formula: None,
            settings,
            first: CommitIndex(0),
            rejoins: false,
            choices: Vec::new(),
            signer: None,
            control_socket: None,
            listen,
            data_dir,
            socket: None,
            http: None,
            cors_origins: Vec::new(),
            store: kith_store::Options::default(),
            batch_interval: Duration::ZERO,
            trace_dir: None,
            trace: kith_trace::Options::default(),
            is_rule_settled: false,
            lookup: system_lookup(),
            distance: None,
            skips_log_check: false,
        })
    }

    /// Reads a `node.toml`, as `kith init` or `kith join` writes it, and the files that it names.
    /// `path` can also be the directory that holds it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        files::load(path.as_ref())
    }

    /// The node's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether its [network](Self::network) names the node. A later epoch can change that.
    pub fn role(&self) -> Role {
        let holder = self.network.holder_of(&self.keys.public());
        holder.map_or(Role::Follower, |_| Role::Voter)
    }

    /// The network, with its configuration.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Names a node that its network does not name, as its card does.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Says whom the node trusts while it follows, and approves that formula for the epoch that
    /// first names it. Without one it follows on the signatures of a quorum of any node.
    pub fn with_formula(mut self, named: NamedFormula) -> Self {
        self.formula = Some(named);
        self
    }

    /// Has the node follow, and vote again from an epoch that the others open for it. If there is no
    /// log, it makes one. A node finds out by itself that its log is from a backup.
    pub fn with_rejoin(mut self) -> Self {
        self.rejoins = true;
        self
    }

    /// Dials the node called `name` at `address`, `HOST:PORT`, whatever address any epoch gives it.
    /// It is for nodes that have moved before they could tell the network.
    pub fn with_address(mut self, name: &str, address: &str) -> Result<Self, Error> {
        address::check_of(name, address)?;
        self.settings.addresses.insert(name.into(), address.into());
        Ok(self)
    }

    /// Lets these follow the node. By default it refuses every key that the network does not name.
    pub fn with_followers(mut self, followers: Followers) -> Self {
        self.settings.followers = followers;
        self
    }

    /// Has the node take its commits from these while it follows, and try the first one first. Once
    /// it has a seat, it asks the voters too.
    pub fn with_sources(mut self, sources: impl IntoIterator<Item = Source>) -> Self {
        self.settings.sources = sources.into_iter().collect();
        self
    }

    /// Has a new log start at this commit. The application brings its own state for that index. The
    /// node votes only from an epoch that begins there or later. With a [rejoin](Self::with_rejoin), a
    /// log that ends earlier is set aside, and its unordered transactions are returned.
    pub fn with_first_commit(mut self, index: CommitIndex) -> Self {
        self.first = index;
        self
    }

    /// Has a voter sign its commits through `signer`, which must hold the node's first key.
    /// By default, and under any key that it changes to, it signs with its link key.
    pub fn with_signer(mut self, signer: impl Signer + 'static) -> Self {
        self.signer = Some(Arc::new(signer));
        self
    }

    /// Listens for peers here. The default is the port of the node's address: on loopback if the
    /// address is there, and else on every interface. `[::]` takes IPv4 too.
    pub fn with_listen(mut self, address: SocketAddr) -> Self {
        (self.listen, self.socket) = (address, None);
        self
    }

    /// Listens for peers on a socket that is already bound.
    pub fn with_socket(mut self, socket: UdpSocket) -> Self {
        self.socket = Some(socket);
        self
    }

    /// Serves the HTTP routes here. They have no authentication.
    pub fn with_http(mut self, address: SocketAddr) -> Self {
        self.http = Some(address);
        self
    }

    /// Also lets web pages of these origins call the HTTP routes, such as `https://app.example`, or
    /// `*` for all. By default no page of another origin may.
    pub fn with_cors_origins(
        mut self,
        origins: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, Error> {
        for written in origins {
            let origin = origin::parse(written.as_ref()).map_err(Error::Invalid)?;
            self.cors_origins.push(origin);
        }
        Ok(self)
    }

    /// Serves no HTTP, whatever `node.toml` says.
    pub fn without_http(mut self) -> Self {
        self.http = None;
        self
    }

    /// Lets the application refuse transactions. See [`Setup::with_rule`] for what it must keep to.
    pub fn with_rule(mut self, accepts: impl Fn(&[u8]) -> bool + Send + Sync + 'static) -> Self {
        self.is_rule_settled = true;
        let accepts = Arc::new(accepts);
        self.with_setup(move |setup| {
            let accepts = accepts.clone();
            setup.with_rule(move |bytes| accepts(bytes))
        })
    }

    /// Like [`with_rule`](Self::with_rule), for a costly rule. It gets all transactions of a vertex
    /// or of a submission at once, on up to one thread for each core, and never holds up votes.
    /// Rules from `with_rule` then run there too. See [`Setup::with_batch_rule`].
    pub fn with_batch_rule(
        mut self,
        accepts: impl Fn(&[&[u8]]) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.is_rule_settled = true;
        self.settings.rule_workers = std::thread::available_parallelism().map_or(1, usize::from);
        let accepts = Arc::new(accepts);
        self.with_setup(move |setup| {
            let accepts = accepts.clone();
            setup.with_batch_rule(move |batch| accepts(batch))
        })
    }

    /// Says that the application which the network names has no rule for transactions. A node that
    /// is given neither this nor a rule does not start, since it would commit anything.
    pub fn without_rule(mut self) -> Self {
        self.is_rule_settled = true;
        self
    }

    /// Caps the transactions that wait for a vertex. See [`Setup::with_queue_bytes`].
    pub fn with_queue_bytes(self, bytes: usize) -> Self {
        self.with_setup(move |setup| setup.with_queue_bytes(bytes))
    }

    /// Trades latency for CPU: a voter lets this much time pass between two batches of events, so
    /// that each sync and each datagram serves more. A commit then takes up to about five intervals
    /// longer. It is zero by default, and is cut to [`MAX_BATCH_INTERVAL`](Self::MAX_BATCH_INTERVAL).
    pub fn with_batch_interval(mut self, interval: Duration) -> Self {
        self.batch_interval = interval.min(Self::MAX_BATCH_INTERVAL);
        self.settings.shares_writes = interval.is_zero();
        self
    }

    /// Changes the retention or another option of the log, and keeps the rest.
    pub fn with_store(
        mut self,
        change: impl FnOnce(kith_store::Options) -> kith_store::Options,
    ) -> Self {
        self.store = change(self.store);
        self
    }

    /// Records a trace of the node into `dir`.
    pub fn with_trace(mut self, dir: impl Into<PathBuf>) -> Self {
        self.trace_dir = Some(dir.into());
        self
    }

    /// Changes the size or another option of the trace, if one is recorded, and keeps the rest.
    pub fn with_trace_options(mut self, change: impl FnOnce(&mut kith_trace::Options)) -> Self {
        change(&mut self.trace);
        self
    }

    /// For Kith's own benchmark. It is no part of the API.
    #[doc(hidden)]
    pub fn with_distance(mut self, distance: Distance) -> Self {
        self.distance = Some(distance);
        self
    }

    /// See `Replica::skip_log_check_for_testing`.
    #[doc(hidden)]
    pub fn without_log_check_for_testing(mut self) -> Self {
        self.skips_log_check = true;
        self
    }

    fn with_setup(mut self, change: impl Fn(Setup) -> Setup + Send + Sync + 'static) -> Self {
        self.choices.push(Arc::new(change));
        self
    }
}

/// Whether the dealer's secrets belong to epoch 0.
fn check_dealt(network: &Network, key: PublicKey, coin: &CoinSecret) -> Result<(), Error> {
    let network = network.at(network.genesis());
    let setup = Setup::new(network.config().clone(), coin.clone())
        .map_err(|error| Error::Invalid(error.to_string()))?;
    let node = setup.node();
    if network.key(node) != key {
        return Err(Error::Invalid(format!(
            "the secret is that of the key {key}, but the network gives {} the key {}",
            network.config().trust().name(node),
            network.key(node),
        )));
    }
    Ok(())
}
