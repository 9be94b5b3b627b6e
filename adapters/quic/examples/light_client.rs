//! A light client: it knows only the genesis, and believes a transaction because a quorum of its own
//! formula has signed it. It follows the network's changes as far as that formula allows.
//!
//! ```sh
//! cargo run -p kith-quic --example light_client
//! ```

use std::error::Error;
use std::net::UdpSocket;
use std::path::Path;

use kith_core::Bytes;
use kith_core::epochs::{Amendment, EpochProof, LightClient, NamedFormula};
use kith_core::ordering::{Commit, Params, Vertex};
use kith_core::proof::ProofError;
use kith_quic::{Card, LinkKey, Network, Node, Options};
use kith_trust::TrustFile;

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const FOUNDERS: [&str; 4] = ["a", "b", "c", "d"];
const SUCCESSORS: [&str; 4] = ["c", "d", "e", "f"];

/// The whole client. It needs only `kith-core`, and does not trust whoever sent the bytes.
fn believe(client: &mut LightClient, proof: &[u8], vertices: &[Bytes]) -> Outcome<Commit> {
    let EpochProof { handovers, proof } = EpochProof::decode(proof)?;
    client.follow(&handovers)?;
    let summary = &client.verify(&proof)?[0];
    let vertices = vertices.iter().cloned().map(Vertex::decode);
    let commit = Commit::from_summary(summary, vertices.collect::<Result<_, _>>()?);
    Ok(commit.ok_or("these are not the vertices of the proven commit")?)
}

#[tokio::main]
async fn main() -> Outcome {
    let dir = tempfile::tempdir()?;
    let (nodes, succession) = start_network(dir.path()).await?;
    let (server, genesis) = (&nodes[2], nodes[0].genesis().clone());
    let mut client = LightClient::new(genesis, three_of(&FOUNDERS)?);

    server.reach_epoch(1).await?;
    let (proof, mut vertices) = commit(server, "pay bob", client.epoch().number()).await?;
    expect(believe(&mut client, &proof, &vertices)?, "pay bob", &client);
    vertices.pop();
    let refusal = believe(&mut client, &proof, &vertices).expect_err("a vertex is missing");
    println!("With a vertex held back: {refusal}");

    println!("e and f take the places of a and b.");
    for node in &nodes[..4] {
        node.approve(succession.clone()).await?;
    }
    server.reach_epoch(2).await?;
    let (proof, vertices) = commit(server, "pay carol", client.epoch().number()).await?;
    let refusal = believe(&mut client, &proof, &vertices).expect_err("two founders are left");
    assert!(matches!(
        refusal.downcast_ref(),
        Some(ProofError::NoQuorum(_))
    ));
    assert_eq!(client.epoch(), &server.epoch());
    println!("The founders have signed that, but too few are left to prove more: {refusal}");

    println!("The client chooses to trust their successors.");
    client.trust(three_of(&SUCCESSORS)?);
    expect(
        believe(&mut client, &proof, &vertices)?,
        "pay carol",
        &client,
    );

    for node in nodes {
        node.shutdown().await?;
    }
    Ok(())
}

#[test]
fn it_follows_as_far_as_its_formula_allows() -> Outcome {
    main()
}

fn three_of(names: &[&str]) -> Outcome<NamedFormula> {
    Ok(NamedFormula::threshold(3, names).ok_or("no formula")?)
}

fn expect(commit: Commit, text: &str, client: &LightClient) {
    assert!(commit.transactions().any(|t| t.bytes == text.as_bytes()));
    let (index, epoch) = (commit.index(), client.epoch().number());
    println!("Commit {index}, in epoch {epoch}, holds {text:?}.");
}

/// Commits `text`, and gives what a client in `known_epoch` needs: the proof, and the vertices.
async fn commit(
    node: &Node,
    text: &'static str,
    known_epoch: u64,
) -> Outcome<(Vec<u8>, Vec<Bytes>)> {
    let mut commits = node.commits(node.epoch().first_commit());
    node.submit(text).await?;
    let mut commit = commits.next().await?;
    while commit.transaction_count() == 0 {
        commit = commits.next().await?;
    }
    let proof = loop {
        match node.epoch_proof(commit.index(), known_epoch).await {
            Err(kith_quic::Error::Unproven { .. }) => {}
            proof => break proof?,
        }
    };
    let vertices = commit.vertices().iter().map(|v| v.as_bytes().clone());
    Ok((proof.encode(), vertices.collect()))
}

/// Starts `a` to `f`. Also gives the change from the founders to their successors.
async fn start_network(dir: &Path) -> Outcome<(Vec<Node>, Amendment)> {
    let (mut cards, mut secrets, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
    for name in ["a", "b", "c", "d", "e", "f"] {
        let (key, socket) = (LinkKey::generate()?, UdpSocket::bind("127.0.0.1:0")?);
        cards.push(key.card(name, &socket.local_addr()?.to_string())?);
        secrets.push((name, key, socket));
    }
    let founders = trust_among(&FOUNDERS)?.into_trust().admit()?;
    let network = Network::genesis_of(founders, &cards[..4], Params::fast_lane())?;
    for (name, key, socket) in secrets {
        let mut options = Options::member(network.clone(), key, dir.join(name))?;
        if !FOUNDERS.contains(&name) {
            options = options.with_name(name).with_formula(three_of(&SUCCESSORS)?);
        }
        options.create_log()?;
        nodes.push(Node::start(options.with_socket(socket)).await?);
    }
    let newcomers = [&cards[4], &cards[5]].map(Card::clone);
    let next = trust_among(&SUCCESSORS)?;
    Ok((
        nodes,
        Amendment::between(network.genesis(), next.trust(), &newcomers)?,
    ))
}

fn trust_among(names: &[&str]) -> Outcome<TrustFile> {
    let line = |name| format!("nodes.{name}.quorums = \"3 of ({})\"\n", names.join(", "));
    let lines: String = names.iter().map(line).collect();
    Ok(TrustFile::parse(
        format!("version = 1\n{lines}").as_bytes(),
        "trust",
    )?)
}
