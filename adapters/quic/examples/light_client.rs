//! A light client: it believes a transaction because a quorum of its own formula has signed it.
//!
//! ```sh
//! cargo run -p kith-quic --example light_client
//! ```

use std::error::Error;
use std::net::UdpSocket;

use kith_core::ordering::{Commit, Params, Vertex};
use kith_core::proof::{Proof, PublicKey, Verifier};
use kith_core::trust::{Formula, Trust};
use kith_core::{Bytes, CommitIndex, NodeId};
use kith_quic::{Network, Node, Options};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// The whole client. It needs only `kith-core`, and does not trust whoever sent the bytes.
fn believe(verifier: &Verifier, proof: &[u8], vertices: &[Bytes]) -> Outcome<Commit> {
    let proof = Proof::decode(proof)?;
    let summary = &verifier.verify(&proof)?[0];
    let vertices = vertices.iter().cloned().map(Vertex::decode);
    let commit = Commit::from_summary(summary, vertices.collect::<Result<_, _>>()?);
    Ok(commit.ok_or("these are not the vertices of the proven commit")?)
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let dir = tempfile::tempdir()?;
    let nodes = start_network(dir.path()).await?;
    nodes[0].submit("pay bob").await?;
    let mut commits = nodes[3].commits(CommitIndex(0));
    let mut commit = commits.next().await?;
    while commit.transaction_count() == 0 {
        commit = commits.next().await?;
    }
    let proof = nodes[3].proof(commit.index()).await?.encode();
    let vertices = commit.vertices().iter().map(|v| v.as_bytes().clone());
    let mut vertices: Vec<_> = vertices.collect();

    // The client knows the network's digest and keys beforehand, and chooses whom to trust.
    let (network, voters) = (nodes[0].network(), (0..4).map(NodeId));
    let keys = voters.clone().map(|node| PublicKey(network.key(node).0));
    let verifier = Verifier::new(network.config().digest(), keys, Formula::of(3, voters)?)?;
    for transaction in believe(&verifier, &proof, &vertices)?.transactions() {
        let text = String::from_utf8_lossy(transaction.bytes);
        println!(
            "commit {} holds {text:?}, by a proof of {} bytes",
            commit.index(),
            proof.len()
        );
    }
    vertices.pop();
    let refusal = believe(&verifier, &proof, &vertices).err();
    println!(
        "with a vertex held back: {}",
        refusal.ok_or("it was believed")?
    );

    for node in nodes {
        node.shutdown().await?;
    }
    Ok(())
}

async fn start_network(dir: &std::path::Path) -> Outcome<Vec<Node>> {
    let (mut sockets, mut addresses, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..4 {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        addresses.push(socket.local_addr()?.to_string());
        sockets.push(socket);
    }
    let trust = Trust::symmetric(4)?.admit()?;
    let (network, secrets) = Network::deal(trust, Params::fast_lane(), addresses)?;
    for (secret, socket) in secrets.into_iter().zip(sockets) {
        let data_dir = dir.join(secret.node().0.to_string());
        let options = Options::new(network.clone(), secret, data_dir)?.with_socket(socket);
        options.create_log()?;
        nodes.push(Node::start(options).await?);
    }
    Ok(nodes)
}
