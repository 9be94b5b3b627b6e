//! What signing commits costs: a network that signs as fast as it ever does, and one that does not.

use std::convert::Infallible;
use std::time::Duration;

use kith_core::proof::{Signature, Signer, Statement};
use kith_quic::Node;

/// Well within the time for which a request keeps all nodes signing in haste.
const PAUSE: Duration = Duration::from_millis(500);

/// A signer that is never to be had.
pub(super) struct Silent;

impl Signer for Silent {
    fn try_sign(&self, _: &Statement) -> Option<Signature> {
        None
    }
}

/// Asks `node` for a proof of its latest commit, again and again.
pub(super) async fn demand(node: &Node) -> anyhow::Result<Infallible> {
    loop {
        tokio::time::sleep(PAUSE).await;
        let next = node.history().next_commit();
        if next.0 > 0 {
            node.proof(next.minus(1)).await?;
        }
    }
}
