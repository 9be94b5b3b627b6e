//! All that one node needs in order to start.

use std::fmt;
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};

use kith_core::ordering::Setup;
use kith_store::Store;

use crate::transport::resolver::{Lookup, system_lookup};
use crate::{Error, Network, Secret, files};

/// One node's identity and local choices, for [`Node::start`](crate::Node::start).
pub struct Options {
    pub(crate) network: Network,
    pub(crate) secret: Secret,
    pub(crate) setup: Setup,
    pub(crate) data_dir: PathBuf,
    pub(crate) listen: SocketAddr,
    pub(crate) socket: Option<UdpSocket>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) store: kith_store::Options,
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
        Ok(Self {
            listen: network.default_listen(node),
            network,
            secret,
            setup,
            data_dir: data_dir.into(),
            socket: None,
            http: None,
            store: kith_store::Options::default(),
            trace_dir: None,
            trace: kith_trace::Options::default(),
            is_rule_settled: false,
            has_batch_rule: false,
            lookup: system_lookup(),
        })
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
    /// faulty node.
    pub fn create_log(&self) -> Result<(), Error> {
        Ok(Store::create(&self.data_dir, &self.setup)?)
    }

    /// The node's name.
    pub fn name(&self) -> &str {
        self.network.name(self.setup.node())
    }

    /// The network, with its configuration.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// What the node's machine is built from. It also serves a driver of your own.
    pub fn setup(&self) -> &Setup {
        &self.setup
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
        self.setup = self.setup.with_rule(accepts);
        self.is_rule_settled = true;
        self
    }

    /// Like [`with_rule`](Self::with_rule), for a costly rule. It gets all transactions of a vertex
    /// or of a submission at once, on up to one thread for each core, and never holds up votes.
    /// Rules from `with_rule` then run there too. See [`Setup::with_batch_rule`].
    #[must_use]
    pub fn with_batch_rule(
        mut self,
        accepts: impl Fn(&[&[u8]]) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.setup = self.setup.with_batch_rule(accepts);
        (self.is_rule_settled, self.has_batch_rule) = (true, true);
        self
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
    pub fn with_queue_bytes(mut self, bytes: usize) -> Self {
        self.setup = self.setup.with_queue_bytes(bytes);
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
}
