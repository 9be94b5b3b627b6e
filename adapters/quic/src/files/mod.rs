//! The directory of one node, as `kith init` writes it and [`Options::load`] reads it.
//!
//! | File | Holds |
//! |---|---|
//! | `node.toml` | This node's own settings, and the paths of the rest |
//! | `network.toml`, `trust.toml` | What is the same on all nodes |
//! | `secret.toml` | This node's keys, readable by their owner alone |
//! | `trust.checked` | The trust systems that need no new check. It may be deleted |
//! | `data/` | The log |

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

pub(crate) use self::node::load;
use crate::{Error, Network, Options, Secret};

/// The version of all three formats.
const VERSION: u32 = 1;
/// For a network or a secret, whose size follows from the formulas.
const MAX_KEY_FILE_BYTES: usize = 64 << 20;

/// The name of a node's own settings in its directory.
pub const NODE_FILE: &str = "node.toml";
/// The name of a node's log in its directory.
pub const DATA_DIR: &str = "data";
const NETWORK_FILE: &str = "network.toml";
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
    if trust.trust() != &**network.config().trust() {
        let cause = "the trust file is not that of the network";
        return Err(Error::Invalid(cause.into()));
    }
    let options = Options::new(network.clone(), secret.clone(), dir.join(DATA_DIR))?;
    fs::create_dir_all(dir).map_err(Error::io(format!("create {}", dir.display())))?;
    let node = node::write(options.name(), options.listen, settings);
    for (name, mode, text) in [
        (SECRET_FILE, 0o600, &*secret::write(secret)),
        (TRUST_FILE, 0o644, &trust.to_toml()),
        (NETWORK_FILE, 0o644, &network::write(network)),
        (NODE_FILE, 0o644, &node),
    ] {
        let path = dir.join(name);
        let mut options = File::options();
        let file = options.write(true).create_new(true).mode(mode).open(&path);
        file.and_then(|mut file| {
            file.write_all(text.as_bytes())
                .and_then(|()| file.sync_all())
        })
        .map_err(Error::io(format!("write {}", path.display())))?;
    }
    options.create_log()?;
    verdicts(&dir.join(NODE_FILE)).remember(network.config().trust());
    Ok(dir.join(NODE_FILE))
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
