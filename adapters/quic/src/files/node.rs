//! `node.toml`: one node's own settings.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;

use kith_trust::FileError;
use kith_trust::text::{Text, Value, did_you_mean};

use super::{DATA_DIR, NETWORK_FILE, SECRET_FILE, Settings, VERSION};
use super::{beside, network, quoted, secret};
use crate::{Error, Options};

const MAX_FILE_BYTES: usize = 64 << 10;
const KEYS: &[&str] = &[
    "name",
    "network",
    "secret",
    "data_dir",
    "listen",
    "http",
    "retention_mib",
    "queue_mib",
    "trace_mib",
];

pub(super) fn write(name: &str, listen: SocketAddr, settings: &Settings) -> String {
    let name = quoted(name);
    let http = match settings.http {
        Some(address) => format!("http = \"{address}\""),
        None => "# http = \"127.0.0.1:8080\"".into(),
    };
    let retention = match settings.retention_mib {
        Some(mib) => format!("retention_mib = {mib}"),
        None => "# retention_mib = 102400".into(),
    };
    format!(
        r#"# The settings of one Kith node. Paths are relative to this file.
version = {VERSION}
name = {name}
network = "{NETWORK_FILE}"
secret = "{SECRET_FILE}"
data_dir = "{DATA_DIR}"

# UDP, for the peers.
listen = "{listen}"
# TCP, for clients. It has no authentication.
{http}

# The least that the log keeps. Without it nothing is deleted.
{retention}
"#
    )
}

pub(crate) fn load(path: &Path) -> Result<Options, Error> {
    let text = Text::read(path, MAX_FILE_BYTES)?;
    let mut table = text.toml()?;
    table.version(VERSION)?;
    table.allow_only(KEYS)?;
    let mut path_of = |key| beside(path, &table.require(key)?);
    let (secret_path, data_dir) = (path_of("secret")?, path_of("data_dir")?);
    let network = network::read(&path_of("network")?, &super::verdicts(path))?;
    let secret = secret::read(&secret_path)?;

    let (name, trust) = (table.require("name")?, network.config().trust());
    let (written, names) = (name.string()?, trust.names(trust.nodes()));
    let Some(node) = trust.find(written) else {
        let hint = did_you_mean(written, names);
        return Err(name
            .error(format!("the network has no node `{written}`{hint}"))
            .into());
    };
    if node != secret.node() {
        let cause = format!("{} is not the secret of {written}", secret_path.display());
        return Err(name.error(cause).into());
    }
    let origin = secret_path.display().to_string();
    let mut options =
        Options::new(network, secret, data_dir).map_err(|e| FileError::new(&origin, None, e))?;

    if let Some(listen) = table.take("listen") {
        options = options.with_listen(socket_address(&listen)?);
    }
    if let Some(http) = table.take("http") {
        options = options.with_http(socket_address(&http)?);
    }
    if let Some(retention) = table.take("retention_mib") {
        options.store = options.store.with_retention_bytes(bytes(&retention)?);
    }
    if let Some(queue) = table.take("queue_mib") {
        options = options.with_queue_bytes(bytes(&queue)?.try_into().unwrap_or(usize::MAX));
    }
    if let Some(trace) = table.take("trace_mib") {
        options.trace.max_bytes = bytes(&trace)?;
    }
    Ok(options)
}

fn bytes(mib: &Value<'_>) -> Result<u64, FileError> {
    match mib.integer::<u32>()? {
        0 => Err(mib.error(format!("`{}` must be at least 1", mib.key()))),
        mib => Ok(u64::from(mib) << 20),
    }
}

fn socket_address(value: &Value<'_>) -> Result<SocketAddr, FileError> {
    let written = value.string()?;
    let found = written.to_socket_addrs().ok();
    let address = found.and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    address.ok_or_else(|| {
        value.error(format!(
            "`{written}` is no address to listen on: write IP:PORT, such as 127.0.0.1:7100"
        ))
    })
}
