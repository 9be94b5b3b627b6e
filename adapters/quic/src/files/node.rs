//! `node.toml`: one node's own settings.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use kith_trust::text::{Table, Text, Value, did_you_mean};
use kith_trust::{FileError, TrustFile};

use super::card::check_name;
use super::{DATA_DIR, Following, NETWORK_FILE, SECRET_FILE, Settings};
use super::{beside, network, quoted, secret};
use crate::{Error, Followers, LinkKey, Network, Options, Secret, Source};

/// Version 2 adds `followers`, `quorums` and `sources`. A file without them is written in version
/// 1, which the first release reads too. Either version is read with them, so that adding one is
/// all that an operator has to do.
const VERSION: u32 = 2;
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
    "full_trace",
    "batch_interval_ms",
    "followers",
    "quorums",
    "sources",
];

pub(super) fn write(
    options: &Options,
    settings: &Settings,
    following: Option<&Following>,
) -> String {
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
    format!(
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
    )
}

fn additions(followers: &Followers, following: Option<&Following>) -> String {
    let mut text = String::new();
    if let Some(Following {
        quorums, sources, ..
    }) = following
    {
        text += "\n# This node follows: it takes the commits that a quorum of this formula has signed.\n";
        text += &format!("quorums = {}\n", quoted(quorums));
        if !sources.is_empty() {
            let names: Vec<_> = sources.iter().map(|source| source.name.as_str()).collect();
            text += "# Where it takes them from. Without it, from all voters.\n";
            text += &format!("sources = {}\n", toml::Value::from(names));
        }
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

pub(crate) fn load(path: &Path) -> Result<Options, Error> {
    let text = Text::read(path, MAX_FILE_BYTES)?;
    let mut table = text.toml()?;
    table.version(VERSION)?;
    table.allow_only(KEYS)?;
    let mut path_of = |key| beside(path, &table.require(key)?);
    let (secret_path, data_dir) = (path_of("secret")?, path_of("data_dir")?);
    let network = network::read(&path_of("network")?, Some(&super::verdicts(path)))?;
    let (link, coin) = secret::read(&secret_path)?;

    let mut options = match coin {
        Some(coin) => voter(
            &mut table,
            network.1,
            Secret { link, coin },
            &secret_path,
            data_dir,
        )?,
        None => follower(&mut table, network, link, data_dir)?,
    };

    if let Some(value) = table.take("followers") {
        options = options.with_followers(followers(value)?);
    }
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

fn voter(
    table: &mut Table<'_>,
    network: Network,
    secret: Secret,
    secret_path: &Path,
    data_dir: PathBuf,
) -> Result<Options, FileError> {
    if let Some(value) = table.take("quorums").or_else(|| table.take("sources")) {
        return Err(value.error(format!(
            "`{}` is for a follower, and this node votes",
            value.key()
        )));
    }
    let (name, trust) = (table.require("name")?, network.config().trust());
    let (written, names) = (name.string()?, trust.names(trust.nodes()));
    let origin = secret_path.display().to_string();
    let Some(node) = trust.find(written) else {
        let hint = did_you_mean(written, names);
        return Err(name.error(format!("the network has no node `{written}`{hint}")));
    };
    if node != secret.node() {
        return Err(name.error(format!("{origin} is not the secret of {written}")));
    }
    Options::new(network, secret, data_dir).map_err(|error| FileError::new(&origin, None, error))
}

fn follower(
    table: &mut Table<'_>,
    (trust, network): (TrustFile, Network),
    key: LinkKey,
    data_dir: PathBuf,
) -> Result<Options, FileError> {
    let (name, quorums) = (table.require("name")?, table.require("quorums")?);
    check_name(name.string()?).map_err(|cause| name.error(cause))?;
    let formula = trust.formula(quorums.string()?, "");
    let formula = formula.map_err(|error| quorums.error(error.cause))?;
    let options = Options::follower(network.clone(), name.string()?, key, formula, data_dir);
    let options = options.map_err(|error| quorums.error(error))?;
    let Some(sources) = table.take("sources") else {
        return Ok(options);
    };
    let empty = sources.error("`sources` is empty; without it, all voters are sources");
    let parse = |one: &Value<'_>| Source::parse(one.string()?, &network).map_err(|e| one.error(e));
    let sources = sources
        .list()?
        .iter()
        .map(parse)
        .collect::<Result<Vec<_>, _>>()?;
    (!sources.is_empty())
        .then(|| options.with_sources(sources))
        .ok_or(empty)
}

fn followers(value: Value<'_>) -> Result<Followers, FileError> {
    if value.string().is_ok_and(|word| word == "any") {
        return Ok(Followers::Any);
    }
    let wrong = value.error("`followers` is \"any\", or a list of public keys");
    let parse = |key: &Value<'_>| key.string()?.parse().map_err(|error| key.error(error));
    let keys = value.list().map_err(|_| wrong)?;
    keys.iter()
        .map(parse)
        .collect::<Result<_, _>>()
        .map(Followers::Listed)
}

fn bytes(mib: &Value<'_>) -> Result<u64, FileError> {
    match mib.integer::<u32>()? {
        0 => Err(mib.error(format!("`{}` must be at least 1", mib.key()))),
        mib => Ok(u64::from(mib) << 20),
    }
}

fn batch_interval(millis: &Value<'_>) -> Result<Duration, FileError> {
    let (interval, most) = (
        Duration::from_millis(millis.integer::<u32>()?.into()),
        Options::MAX_BATCH_INTERVAL,
    );
    let too_long = || {
        millis.error(format!(
            "`{}` must be at most {}",
            millis.key(),
            most.as_millis()
        ))
    };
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
