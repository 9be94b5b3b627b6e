//! The directory of one node, as `kith init` writes it and [`Options::load`] reads it.
//!
//! | File | Holds |
//! |---|---|
//! | `node.toml` | This node's own settings, and the paths of the rest |
//! | `network.toml`, `trust.toml` | What is the same on all nodes |
//! | `secret.toml` | This node's keys, readable by their owner alone |
//! | `card.toml` | The name, address and public key that [`keygen`] has made |
//! | `trust.checked` | The trust systems that need no new check. It may be deleted |
//! | `data/` | The log |

mod card;
mod join;
mod network;
mod node;
mod secret;

use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use kith_trust::text::Value;
use kith_trust::{FileError, TrustFile, Verdicts};

pub use self::card::{CARD_FILE, Card, keygen};
pub use self::join::{Following, join};
pub(crate) use self::node::load;
use crate::{Error, Followers, Network, Options, Secret};

/// For a network or a secret, whose size follows from the formulas.
const MAX_KEY_FILE_BYTES: usize = 64 << 20;

/// The name of a node's own settings in its directory.
pub const NODE_FILE: &str = "node.toml";
/// The name of a node's log in its directory.
pub const DATA_DIR: &str = "data";
/// The name of what is the same on all nodes, in each one's directory.
pub const NETWORK_FILE: &str = "network.toml";
const TRUST_FILE: &str = "trust.toml";
const SECRET_FILE: &str = "secret.toml";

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
    fs::create_dir_all(dir).map_err(Error::io(format!("create {}", dir.display())))?;
    let keys = secret::write(&secret.link, Some(&secret.coin));
    write_new(&dir.join(SECRET_FILE), 0o600, &keys)?;
    write_network(dir, trust, network)?;
    complete(dir, &options, &node::write(&options, settings, None))
}

/// Reads a `network.toml`, or the one in the directory `path`, with the trust file that it names.
/// `verdicts` spare a trust system that is known a new check.
pub fn read_network(
    path: &Path,
    verdicts: Option<&Verdicts>,
) -> Result<(TrustFile, Network), Error> {
    let inside = path.is_dir().then(|| path.join(NETWORK_FILE));
    Ok(network::read(inside.as_deref().unwrap_or(path), verdicts)?)
}

fn expect_same_trust(trust: &TrustFile, network: &Network) -> Result<(), Error> {
    if trust.trust() != &**network.config().trust() {
        let cause = "the trust file is not that of the network";
        return Err(Error::Invalid(cause.into()));
    }
    Ok(())
}

fn write_network(dir: &Path, trust: &TrustFile, network: &Network) -> Result<(), Error> {
    write_new(&dir.join(TRUST_FILE), 0o644, &trust.to_toml())?;
    write_new(&dir.join(NETWORK_FILE), 0o644, &network::write(network))
}

/// Adds the settings and the log to a directory that has the keys and the network.
fn complete(dir: &Path, options: &Options, node: &str) -> Result<PathBuf, Error> {
    write_new(&dir.join(NODE_FILE), 0o644, node)?;
    options.create_log()?;
    verdicts(&dir.join(NODE_FILE)).remember(options.network().config().trust());
    Ok(dir.join(NODE_FILE))
}

fn write_new(path: &Path, mode: u32, text: &str) -> Result<(), Error> {
    let mut options = File::options();
    let file = options.write(true).create_new(true).mode(mode).open(path);
    let write = |mut file: File| {
        file.write_all(text.as_bytes())
            .and_then(|()| file.sync_all())
    };
    file.and_then(write)
        .map_err(Error::io(format!("write {}", path.display())))
}

fn expect_absent(dir: &Path, names: &[&str], reason: &str) -> Result<(), Error> {
    match names
        .iter()
        .map(|name| dir.join(name))
        .find(|path| path.exists())
    {
        Some(path) => Err(Error::Invalid(format!(
            "{} exists, and {reason}",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// They lie beside `node.toml`, because the network's files may have come from someone else.
fn verdicts(node_file: &Path) -> Verdicts {
    Verdicts::at(node_file.with_file_name("trust.checked"))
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
