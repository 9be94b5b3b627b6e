//! `kith init`: deal the keys, and write one directory for each node.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, bail, ensure};
use kith_core::ordering::Params;
use kith_core::trust::Trust;
use kith_quic::{Network, files};
use kith_trust::TrustFile;
use serde_json::json;

use super::join::NodeArgs;
use crate::output::{Answer, Output};
use crate::trust_file;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The trust file.
    trust: PathBuf,
    /// Where to make one directory for each node.
    #[arg(long)]
    dir: PathBuf,
    /// The first node's port, on UDP for its peers and on TCP for HTTP. The others count up.
    #[arg(long, value_name = "P", default_value_t = 7100, value_parser = clap::value_parser!(u16).range(1..))]
    base_port: u16,
    /// Where peers dial a node. Give it for all nodes, or for none to stay on loopback.
    #[arg(long, value_name = "NAME=HOST[:PORT]", value_delimiter = ',')]
    host: Vec<String>,
    /// The interface on which each node serves HTTP, without authentication.
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    http_ip: IpAddr,
    #[command(flatten)]
    node: NodeArgs,
    #[command(flatten)]
    network: NetworkArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Settings of the network")]
pub(super) struct NetworkArgs {
    /// Names the application and its rule for transactions.
    #[arg(long, value_name = "NAME")]
    application: Option<String>,
    /// Use K fixed anchors after each wave in place of the fast lane. With 0 the protocol is the
    /// paper's. A wave is four rounds whose leader a coin picks.
    #[arg(long, value_name = "K")]
    fast_anchors: Option<u32>,
    /// How many rounds before the last anchor a vertex can still be committed.
    #[arg(long, value_name = "ROUNDS", default_value_t = Params::fixed_anchors().horizon_rounds)]
    horizon_rounds: u32,
    /// The waves without a stable commit after which a node stops proposing.
    #[arg(long, value_name = "WAVES", default_value_t = Params::fixed_anchors().max_undecided_waves)]
    max_undecided_waves: u32,
    /// The largest transaction.
    #[arg(long, value_name = "BYTES", default_value_t = Params::fixed_anchors().max_transaction_bytes)]
    max_transaction_bytes: u32,
    /// The most that one vertex carries.
    #[arg(long, value_name = "BYTES", default_value_t = Params::fixed_anchors().max_vertex_bytes)]
    max_vertex_bytes: u32,
}

impl NetworkArgs {
    pub(super) fn params(&self) -> Params {
        let mut params = Params::fast_lane();
        params.application = self.application.as_deref().unwrap_or("").trim().into();
        if let Some(anchors) = self.fast_anchors {
            (params.fast_lane, params.fast_anchors) = (false, anchors);
        }
        params.horizon_rounds = self.horizon_rounds;
        params.max_undecided_waves = self.max_undecided_waves;
        params.max_transaction_bytes = self.max_transaction_bytes;
        params.max_vertex_bytes = self.max_vertex_bytes;
        params
    }
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let file = TrustFile::read(&args.trust)?;
    let Some(trust) = trust_file::admit(&file, &args.trust) else {
        return Ok(Answer::No);
    };
    let mut settings = args.node.settings()?;
    let (names, root) = (trust.names(trust.nodes()), std::path::absolute(&args.dir)?);
    let ports: Vec<_> = (args.base_port..=u16::MAX).take(names.len()).collect();
    ensure!(
        ports.len() == names.len(),
        "--base-port {} leaves too few ports for {} nodes",
        args.base_port,
        names.len()
    );
    expect_distinct_directories(&names)?;
    let addresses = addresses(&trust, &args.host, &ports)?;
    warn_of_loopback(&names, &addresses);
    let (network, secrets) = Network::deal(trust.clone(), args.network.params(), addresses)?;
    expect_unused(&root, &names)?;

    let (mut nodes, mut rows) = (Vec::new(), String::new());
    let width = names.iter().map(|name| name.len()).max().unwrap_or(0);
    for ((name, secret), port) in names.iter().zip(&secrets).zip(ports) {
        let dir = root.join(name);
        settings.http = Some(SocketAddr::new(args.http_ip, port));
        let config = files::create(&dir, &file, &network, secret, &settings)?;
        let (address, http) = (network.address(secret.node()), base_url(args.http_ip, port));
        rows += &format!("  {name:width$}  {address}  {http}\n");
        nodes.push(json!({
            "name": name,
            "config": config.to_string_lossy(),
            "data_dir": dir.join(files::DATA_DIR).to_string_lossy(),
            "address": address,
            "http": http,
        }));
    }
    let (dir, first) = (args.dir.display(), args.dir.join(names[0]));
    let text = format!(
        "Wrote one directory for each node into {dir}:\n{rows}\
         Each holds its node's secret: move it to that node's host, and keep no copy.\n\
         Start a node with: kith node {}",
        first.join(files::NODE_FILE).display()
    );
    let json = json!({ "nodes": nodes, "configuration": network.config().digest() });
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}

fn expect_distinct_directories(names: &[&str]) -> anyhow::Result<()> {
    let mut owners = HashMap::new();
    for name in names {
        if let Some(other) = owners.insert(name.to_ascii_lowercase(), name) {
            bail!(
                "the names {other} and {name} differ only in case, so their directories would be \
                 one on macOS and on many shared disks: rename one of them"
            );
        }
    }
    Ok(())
}

fn expect_unused(root: &Path, names: &[&str]) -> anyhow::Result<()> {
    let entries = |dir: &Path| dir.read_dir().into_iter().flatten().flatten();
    let mut dirs = names.iter().map(|name| root.join(name));
    if let Some(used) = dirs.find(|dir| entries(dir).next().is_some()) {
        let used = used.display();
        bail!("{used} is not empty, and a node's keys are never overwritten");
    }
    let mut configs = entries(root).map(|entry| entry.path().join(files::NODE_FILE));
    if let Some(config) = configs.find(|config| config.exists()) {
        let config = config.display();
        bail!("{config} belongs to another network: give each its own --dir");
    }
    Ok(())
}

pub(super) fn base_url(mut ip: IpAddr, port: u16) -> String {
    if ip.is_unspecified() {
        ip = Ipv4Addr::LOCALHOST.into();
    }
    format!("http://{}", SocketAddr::new(ip, port))
}

fn addresses(trust: &Trust, hosts: &[String], ports: &[u16]) -> anyhow::Result<Vec<String>> {
    if hosts.is_empty() {
        return Ok(ports.iter().map(|p| format!("127.0.0.1:{p}")).collect());
    }
    let (mut addresses, mut owners) = (vec![None; trust.size()], HashMap::new());
    for entry in hosts {
        let parts = entry.split_once('=');
        let (name, host) = parts.with_context(|| format!("--host {entry}: write NAME=HOST"))?;
        let node = trust_file::find_node(trust, name)?;
        let name = trust.name(node);
        let address = with_port(host.trim(), ports[node.index()]);
        if addresses[node.index()].replace(address.clone()).is_some() {
            bail!("--host names {name} twice");
        } else if address.parse().is_ok_and(is_for_many) {
            bail!("--host gives {name} the address {address}, which is not that of one host");
        } else if let Some(other) = owners.insert(plain(&address), name) {
            bail!("--host gives {address} to both {other} and {name}");
        }
    }
    if let Some(missing) = addresses.iter().position(Option::is_none) {
        let name = trust.names(trust.nodes())[missing];
        bail!("--host lacks {name}: give it for all nodes, or for none");
    }
    Ok(addresses.into_iter().flatten().collect())
}

/// One spelling for all that name the same port of the same host.
fn plain(address: &str) -> String {
    let address = address.to_ascii_lowercase().replace(".:", ":");
    let address = match address.strip_prefix("localhost:") {
        Some(port) => format!("127.0.0.1:{port}"),
        None => address,
    };
    let canonical = |a: SocketAddr| SocketAddr::new(a.ip().to_canonical(), a.port()).to_string();
    address.parse().map_or(address, canonical)
}

fn is_for_many(address: SocketAddr) -> bool {
    address.ip().is_multicast() || address.ip() == Ipv4Addr::BROADCAST
}

/// It is no error, because the other address may be one of the same machine.
pub(super) fn warn_of_loopback(names: &[&str], addresses: &[String]) {
    let is_local = |a| SocketAddr::from_str(&plain(a)).is_ok_and(|a| a.ip().is_loopback());
    let find = |local| addresses.iter().position(|a| is_local(a) == local);
    if let (Some(local), Some(other)) = (find(true), find(false)) {
        eprintln!(
            "warning: {} is on loopback, so it can link to {} at {} only if they share a machine",
            names[local], names[other], addresses[other]
        );
    }
}

fn with_port(host: &str, default: u16) -> String {
    match host.trim_matches(['[', ']']).parse() {
        Ok(ip) => SocketAddr::new(ip, default).to_string(),
        Err(_) if host.contains(':') => host.into(),
        Err(_) => format!("{host}:{default}"),
    }
}
