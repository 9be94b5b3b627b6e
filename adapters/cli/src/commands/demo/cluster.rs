//! All nodes of a network in this process, on free loopback ports.

use std::net::UdpSocket;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use kith_core::ordering::Params;
use kith_core::trust::Admissible;
use kith_quic::{LinkStatus, Network, Node, Options, Secret};

use crate::output::progress;

/// Connecting fails when no link has come up for this long.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(60);

/// A new network, with each node's secret and its bound socket.
pub(crate) fn deal(
    trust: &Admissible,
    params: Params,
) -> anyhow::Result<(Network, Vec<(Secret, UdpSocket)>)> {
    let (mut sockets, mut addresses) = (Vec::new(), Vec::new());
    for _ in 0..trust.size() {
        let socket = UdpSocket::bind("127.0.0.1:0").context("cannot open a port on loopback")?;
        addresses.push(socket.local_addr()?.to_string());
        sockets.push(socket);
    }
    let (network, secrets) = Network::deal(trust.clone(), params, addresses)?;
    Ok((network, secrets.into_iter().zip(sockets).collect()))
}

/// Starts every node with its log in `dir`, and waits until all are connected.
pub(crate) async fn start(
    trust: &Admissible,
    params: Params,
    dir: &Path,
    adjust: impl Fn(Options) -> Options,
) -> anyhow::Result<Vec<Arc<Node>>> {
    let (network, members) = deal(trust, params)?;
    let mut nodes = Vec::new();
    for (secret, socket) in members {
        let data_dir = dir.join(secret.node().0.to_string());
        let options = Options::new(network.clone(), secret, data_dir)?.with_socket(socket);
        options.create_log()?;
        nodes.push(Arc::new(Node::start(adjust(options)).await?));
    }
    await_links(|| nodes.iter().flat_map(|node| node.status().links).collect()).await?;
    Ok(nodes)
}

pub(crate) async fn await_links(links: impl Fn() -> Vec<LinkStatus>) -> anyhow::Result<()> {
    let total = links().len() as u64;
    let (bar, mut last_news) = (progress("connecting", total), Instant::now());
    while bar.position() < total {
        tokio::time::sleep(Duration::from_millis(20)).await;
        let up = links().iter().filter(|link| link.connected).count() as u64;
        if up > bar.position() {
            bar.set_position(up);
            last_news = Instant::now();
        }
        ensure!(
            last_news.elapsed() < CONNECT_TIMEOUT,
            "only {up} of {total} links have come up on loopback"
        );
    }
    bar.finish_and_clear();
    Ok(())
}

pub(crate) async fn shut_down(nodes: Vec<Arc<Node>>) -> anyhow::Result<()> {
    let stop = |node: Arc<Node>| async move { node.shutdown().await };
    let stopping: tokio::task::JoinSet<_> = nodes.into_iter().map(stop).collect();
    let outcomes = stopping.join_all().await;
    Ok(outcomes.into_iter().collect::<Result<(), _>>()?)
}

/// Makes the node record a fresh trace into `dir/NAME`, if there is a `dir`.
pub(crate) fn record_into(dir: Option<&Path>, options: Options) -> Options {
    let Some(dir) = dir.map(|dir| dir.join(options.name())) else {
        return options;
    };
    options
        .with_trace(dir)
        .with_trace_options(|trace| trace.replace = true)
}
