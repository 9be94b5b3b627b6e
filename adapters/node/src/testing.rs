//! What the tests of `kith-quic` need of this crate's insides.

use std::convert::Infallible;
use std::path::Path;

use kith_core::coin::{CoinPublic, CoinSecret};
use tokio::net::TcpListener;

use crate::control::Survey;
use crate::{Card, Error, LinkKey, Network, Node, Secret};

pub fn write_keys(dir: &Path, name: &str, address: &str, key: LinkKey) -> Result<Card, Error> {
    crate::files::write_keys(dir, name, address, key)
}

pub fn survey<L>(node: &Node<L>) -> Survey {
    crate::control::survey(&node.lend())
}

/// Serves HTTP for ever, with a lower cap on connections.
pub async fn serve_few<L>(listener: TcpListener, node: &Node<L>, cap: usize) -> Infallible {
    crate::http::serve_few(listener, node.lend().into(), cap).await
}
