//! The directory of one node, as `kith init` or `kith join` writes it and [`Options::load`] reads it.
//!
//! | File | Holds |
//! |---|---|
//! | `node.toml` | This node's own settings, and the paths of the rest |
//! | `network.toml`, `trust.toml` | The network in the epoch in which the directory was made |
//! | `handovers/` | The end of each epoch, and so the way to the latest |
//! | `secret.toml` | This node's keys, readable by their owner alone |
//! | `card.toml` | Its name, address and public key, which the node keeps current |
//! | `trust.checked` | The trust systems that need no new check. It may be deleted |
//! | `returned/` | Transactions that the node has taken and will not order |
//! | `data/` | The log |

mod card;
pub(crate) mod disk;
mod join;
mod key_files;
mod lineage;
mod network;
mod node;
mod public;
pub(crate) mod returned;
mod secret;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use kith_trust::text::Value;
use kith_trust::{AdmissionCache, FileError, TrustFile};

pub use self::card::{CARD_FILE, keygen, read_card};
#[cfg(test)]
pub(crate) use self::card::{card_text, write_keys};
pub use self::join::{Following, Joined, join};
pub(crate) use self::key_files::KeyFiles;
pub(crate) use self::node::load;
pub use self::node::{control_socket, read_trust};
pub use self::public::{export, genesis};
pub(crate) use self::secret::Keys;
use crate::{Error, Followers, Network, Options, Secret};

/// For a network or a secret, whose size follows from the formulas.
const MAX_KEY_FILE_BYTES: usize = 64 << 20;

/// The name of a node's own settings in its directory.
pub const NODE_FILE: &str = "node.toml";
/// The name of a node's log in its directory.
pub const DATA_DIR: &str = "data";
/// The name of what is the same on all nodes, in each one's directory.
pub const NETWORK_FILE: &str = "network.toml";
pub(crate) const HANDOVERS_DIR: &str = "handovers";
pub(crate) const RETURNED_DIR: &str = "returned";
const TRUST_FILE: &str = "trust.toml";
/// The name of a node's keys in its directory.
pub const SECRET_FILE: &str = "secret.toml";

/// What [`create`] writes into `node.toml`. Start from [`Settings::default`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Where the node serves HTTP, if it does.
    pub http: Option<SocketAddr>,
    /// The least that the log keeps, in MiB. Without it all is kept.
    pub retention_mib: Option<u32>,
    /// Who may follow the node.
    pub followers: Followers,
}

/// Makes the directory of the node that `secret` belongs to, with a new log, and returns the path
/// of its `node.toml`. The directory needs nothing outside it. No file is overwritten.
pub fn create(
    dir: &Path,
    trust: &TrustFile,
    network: &Network,
    secret: &Secret,
    settings: &Settings,
) -> Result<PathBuf, Error> {
    expect_same_trust(trust, network)?;
    let options = Options::new(network.clone(), secret.clone(), dir.join(DATA_DIR))?;
    disk::create_dir(dir, 0o777)?;
    let keys = Keys {
        link: Some(secret.link.clone()),
        coin: Some(secret.coin.clone()),
        ..Keys::default()
    };
    disk::write_new(&dir.join(SECRET_FILE), 0o600, &keys.write())?;
    disk::write_new(&dir.join(TRUST_FILE), 0o644, &trust.to_toml())?;
    disk::write_new(&dir.join(NETWORK_FILE), 0o644, &network::write(network))?;
    let config = node::write(dir, &options, settings, &Following::default())?;
    options.create_dealt_log().map(|()| config)
}

/// Reads a `network.toml`, or the one in the directory `path`, with the trust file that it names.
/// `verdicts` spare a trust system that is known a new check.
pub fn read_network(
    path: &Path,
    verdicts: Option<&AdmissionCache>,
) -> Result<(TrustFile, Network), Error> {
    Ok(network::read(&file_in(path, NETWORK_FILE), verdicts)?)
}

/// `path`, or the file `name` in it if it is a directory.
fn file_in(path: &Path, name: &str) -> PathBuf {
    match path.is_dir() {
        true => path.join(name),
        false => path.into(),
    }
}

fn expect_same_trust(trust: &TrustFile, network: &Network) -> Result<(), Error> {
    if trust.trust() != &**network.config().trust() {
        let cause = "the trust file is not that of the network";
        return Err(Error::Invalid(cause.into()));
    }
    Ok(())
}

/// A path in a file is relative to that file.
fn beside(file: &Path, path: &Value<'_>) -> Result<PathBuf, FileError> {
    match path.string()? {
        "" => Err(path.error(format!("`{}` is empty, and needs a path", path.key()))),
        path => Ok(file.parent().unwrap_or(Path::new("")).join(path)),
    }
}

/// `text` as a TOML string.
fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}
