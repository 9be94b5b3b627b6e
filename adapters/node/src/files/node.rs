//! `node.toml`: one node's own settings.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use kith_store::HandoverFiles;
use kith_trust::text::{Table, Text, Value, did_you_mean};
use kith_trust::{AdmissionCache, FileError, TrustFile};

use super::card::check_name;
use super::{DATA_DIR, Following, HANDOVERS_DIR, KeyFiles, NETWORK_FILE, NODE_FILE};
use super::{SECRET_FILE, Settings, beside, disk, file_in, network, quoted};
use crate::{Error, Followers, Network, Options, Role, Source};

/// Version 2 adds keys such as `followers`, `quorums` and `state_dir`. A file without them is written
/// in version 1, which the first release reads too. Either version is read with them, so that adding
/// one is all that an operator has to do.
const VERSION: u32 = 2;
const MAX_FILE_BYTES: usize = 64 << 10;
const KEYS: &[&str] = &[
    "name",
    "network",
    "secret",
    "data_dir",
    "state_dir",
    "listen",
    "addresses",
    "http",
    "cors_origins",
    "retention_mib",
    "queue_mib",
    "trace_mib",
    "full_trace",
    "batch_interval_ms",
    "followers",
    "quorums",
    "sources",
];

/// Gives the path of the file. No node runs before it is there.
pub(super) fn write(
    dir: &Path,
    options: &Options,
    settings: &Settings,
    following: &Following,
) -> Result<PathBuf, Error> {
    let (name, listen) = (quoted(options.name()), options.listen);
    let additions = additions(&settings.followers, following);
    let version = if additions.is_empty() { 1 } else { VERSION };
    let http = match settings.http {
        Some(address) => format!("http = \"{address}\""),
        None => "# http = \"127.0.0.1:8080\"".into(),
    };
    let retention = match settings.retention_mib {
        Some(mib) => format!("retention_mib = {mib}"),
        None => "# retention_mib = 102400".into(),
    };
    let text = format!(
        r#"# The settings of one Kith node. Paths are relative to this file.
version = {version}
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
{additions}"#
    );
    let path = dir.join(NODE_FILE);
    disk::write_new(&path, 0o644, &text)?;
    verdicts(&path).remember(options.network.epoch().trust());
    Ok(path)
}

fn additions(followers: &Followers, following: &Following) -> String {
    let mut text = String::new();
    if let Some(quorums) = &following.quorums {
        text += "\n# Whom this node trusts until an epoch names it, and what it approves for that epoch.\n";
        text += &format!("quorums = {}\n", quoted(quorums));
    }
    if !following.sources.is_empty() {
        let names: Vec<_> = following.sources.iter().map(|s| s.name.as_str()).collect();
        text += "\n# Where it takes commits from while it follows. Without it, from all voters.\n";
        text += &format!("sources = {}\n", toml::Value::from(names));
    }
    let followers = match followers {
        Followers::Listed(keys) if keys.is_empty() => return text,
        Followers::Listed(keys) => {
            let mut keys: Vec<_> = keys.iter().map(ToString::to_string).collect();
            keys.sort();
            toml::Value::from(keys)
        }
        Followers::Any => "any".into(),
    };
    text + &format!(
        "\n# Who may follow this node: \"any\", or a list of keys.\nfollowers = {followers}\n"
    )
}

/// They lie beside `node.toml`, because the network's files may have come from someone else.
fn verdicts(path: &Path) -> AdmissionCache {
    AdmissionCache::at(path.with_file_name("trust.checked"))
}

/// The path and the text of `config`, or of the `node.toml` in it.
fn read(config: &Path) -> Result<(PathBuf, Text), FileError> {
    let path = file_in(config, NODE_FILE);
    Text::read(&path, MAX_FILE_BYTES).map(|text| (path, text))
}

/// The settings in the file at `path`, and the node's state directory.
fn open<'a>(path: &Path, text: &'a Text) -> Result<(Table<'a>, PathBuf), FileError> {
    let mut table = text.toml()?;
    table.version(VERSION)?;
    table.allow_only(KEYS)?;
    match table.take("state_dir") {
        Some(dir) => Ok((table, beside(path, &dir)?)),
        None => Ok((table, disk::parent(path).into())),
    }
}

fn read_network(path: &Path, table: &mut Table<'_>) -> Result<(TrustFile, Network), FileError> {
    network::read(
        &beside(path, &table.require("network")?)?,
        Some(&verdicts(path)),
    )
}

/// It is named after the file, so that several nodes can share a directory.
fn socket_in(state_dir: &Path, path: &Path) -> PathBuf {
    state_dir.join(Path::new(path.file_name().unwrap_or_default()).with_extension("sock"))
}

/// Where the node with this `node.toml`, or directory, listens for its operator.
pub fn control_socket(config: &Path) -> Result<PathBuf, Error> {
    let (path, text) = read(config)?;
    Ok(socket_in(&open(&path, &text)?.1, &path))
}

/// The trust file that a node's directory was made with. `config` is its `node.toml`, or the
/// directory that holds it.
pub fn read_trust(config: &Path) -> Result<TrustFile, Error> {
    let (path, text) = read(config)?;
    Ok(read_network(&path, &mut open(&path, &text)?.0)?.0)
}

/// The network in the latest epoch that the node knows, with the trust file of its directory.
pub(super) fn read_latest(config: &Path) -> Result<(TrustFile, Network), Error> {
    let (path, text) = read(config)?;
    let (mut table, state_dir) = open(&path, &text)?;
    let (trust, network) = read_network(&path, &mut table)?;
    Ok((trust, latest(&network, &state_dir)?))
}

fn latest(network: &Network, state_dir: &Path) -> Result<Network, Error> {
    let files = HandoverFiles::open(state_dir.join(HANDOVERS_DIR), network.genesis().clone())?;
    let since = network.epoch().number()..files.latest().number();
    let handovers = since.filter_map(|closed| files.try_handover(closed).transpose());
    network.extended(
        handovers.collect::<Result<Vec<_>, _>>()?,
        crate::network::check_trusted,
    )
}

pub(crate) fn load(config: &Path) -> Result<Options, Error> {
    let (path, text) = read(config)?;
    let (mut table, state_dir) = open(&path, &text)?;
    let (trust, network) = read_network(&path, &mut table)?;
    let mut options = identify(&path, &mut table, network, &state_dir)?;
    options.control_socket = Some(socket_in(&state_dir, &path));

    if let Some(quorums) = table.take("quorums") {
        let formula = trust.named_formula(quorums.string()?, "");
        options = options.with_formula(formula.map_err(|error| quorums.error(error.cause))?);
    }
    if let Some(value) = table.take("sources") {
        let sources = sources(value, &latest(&options.network, &state_dir)?)?;
        options = options.with_sources(sources);
    }
    if let Some(value) = table.take("followers") {
        options = options.with_followers(followers(value)?);
    }
    if let Some(listen) = table.take("listen") {
        options = options.with_listen(socket_address(&listen)?);
    }
    if let Some(addresses) = table.take("addresses") {
        for entry in addresses.table()?.into_values() {
            check_name(entry.key()).map_err(|cause| entry.error(cause))?;
            let moved = options.with_address(entry.key(), entry.string()?);
            options = moved.map_err(|error| entry.error(error))?;
        }
    }
    if let Some(http) = table.take("http") {
        options = options.with_http(socket_address(&http)?);
    }
    if let Some(value) = table.take("cors_origins") {
        let is_one = value.string().is_ok();
        for origin in if is_one { vec![value] } else { value.list()? } {
            let allowed = options.with_cors_origins([origin.string()?]);
            options = allowed.map_err(|error| origin.error(error))?;
        }
    }
    if let Some(retention) = table.take("retention_mib") {
        options.store = options.store.with_retention_bytes(bytes(&retention)?);
    }
    if let Some(queue) = table.take("queue_mib") {
        options = options.with_queue_bytes(bytes(&queue)?.try_into().unwrap_or(usize::MAX));
    }
    if let Some(interval) = table.take("batch_interval_ms") {
        options = options.with_batch_interval(batch_interval(&interval)?);
    }
    if let Some(trace) = table.take("trace_mib") {
        options.trace.max_bytes = bytes(&trace)?;
    }
    if let Some(full) = table.take("full_trace") {
        options.trace.full = full.boolean()?;
    }
    Ok(options)
}

/// The node that the file names, if the secret is that node's.
fn identify(
    path: &Path,
    table: &mut Table<'_>,
    network: Network,
    state_dir: &Path,
) -> Result<Options, Error> {
    let mut path_of = |key| beside(path, &table.require(key)?);
    let (secret, data_dir) = (path_of("secret")?, path_of("data_dir")?);
    let origin = secret.display().to_string();
    let mut files = KeyFiles::of_secret(secret, disk::parent(path))?;
    files.move_to(state_dir.into());
    let options = Options::of_keys(network, files.read()?, files, data_dir);
    let options = options.map_err(|error| FileError::new(&origin, None, error))?;
    let (name, trust) = (table.require("name")?, options.network.config().trust());
    let written = name.string()?;
    check_name(written).map_err(|cause| name.error(cause))?;
    let cause = match (options.role(), trust.find(written)) {
        (Role::Voter, None) => {
            let hint = did_you_mean(written, trust.names(trust.nodes()));
            format!("the network has no node `{written}`{hint}")
        }
        (role, Some(_)) if role == Role::Follower || written != options.name() => {
            format!("{origin} is not the secret of {written}")
        }
        _ => return Ok(options.with_name(written)),
    };
    Err(name.error(cause).into())
}

fn sources(value: Value<'_>, network: &Network) -> Result<Vec<Source>, FileError> {
    let empty = value.error("`sources` is empty; without it, all voters are sources");
    let parse = |one: &Value<'_>| network.source(one.string()?).map_err(|e| one.error(e));
    let sources: Vec<_> = value.list()?.iter().map(parse).collect::<Result<_, _>>()?;
    (!sources.is_empty()).then_some(sources).ok_or(empty)
}

fn followers(value: Value<'_>) -> Result<Followers, FileError> {
    if value.string().is_ok_and(|word| word == "any") {
        return Ok(Followers::Any);
    }
    let wrong = value.error("`followers` is \"any\", or a list of public keys");
    let parse = |key: &Value<'_>| key.string()?.parse().map_err(|error| key.error(error));
    let keys = value.list().map_err(|_| wrong)?;
    let keys = keys.iter().map(parse).collect::<Result<_, _>>()?;
    Ok(Followers::Listed(keys))
}

fn bytes(mib: &Value<'_>) -> Result<u64, FileError> {
    match mib.integer::<u32>()? {
        0 => Err(mib.error(format!("`{}` must be at least 1", mib.key()))),
        mib => Ok(u64::from(mib) << 20),
    }
}

fn batch_interval(millis: &Value<'_>) -> Result<Duration, FileError> {
    let interval = Duration::from_millis(millis.integer::<u32>()?.into());
    let (key, most) = (millis.key(), Options::MAX_BATCH_INTERVAL);
    let too_long = || millis.error(format!("`{key}` must be at most {}", most.as_millis()));
    (interval <= most).then_some(interval).ok_or_else(too_long)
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
