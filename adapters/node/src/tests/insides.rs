//! What the tests of `kith-quic` need of this crate's insides.

use std::convert::Infallible;

use kith_core::coin::CoinSecret;
use tokio::net::TcpListener;

use crate::control::Survey;
use crate::links::Lookup;
use crate::{LinkKey, Node, Options, PublicKey, Secret};

pub fn coin_secret(secret: &Secret) -> CoinSecret {
    secret.coin.clone()
}

/// The oldest key that is held, and those that are erased.
pub fn keys(options: Options) -> (LinkKey, Vec<PublicKey>) {
    (options.keys.oldest().unwrap(), options.keys.erased)
}

pub fn with_lookup(mut options: Options, lookup: Lookup) -> Options {
    options.lookup = lookup;
    options
}

pub fn survey<L>(node: &Node<L>) -> Survey {
    crate::control::survey(&node.lend())
}

/// Serves HTTP for ever, with a lower cap on connections.
pub async fn serve_few<L>(
    listener: TcpListener,
    node: std::sync::Arc<Node<L>>,
    cap: usize,
) -> Infallible {
    let mut pool = crate::http::ConnectionPool::of_at_most(cap);
    crate::http::accept(listener, node.lend(), &[], &mut pool).await
}
