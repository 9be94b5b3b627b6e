//! `kith genesis`: the public files of a network that has no dealer.

use std::path::{Path, PathBuf};

use kith_quic::{Network, files};
use kith_trust::TrustFile;
use serde_json::{Value, json};

use super::init::{NetworkArgs, warn_of_loopback};
use crate::output::{Answer, Output};
use crate::trust_file;

#[derive(clap::Args)]
#[command(after_help = "\
The same trust file, cards and settings give everyone the same bytes, in whatever order the cards come.
It exits with 1 if the trust file is not admissible.")]
pub(crate) struct Args {
    /// The trust file.
    trust: PathBuf,
    /// The card of each of its nodes, from `kith keygen`.
    #[arg(value_name = "CARD", required = true)]
    cards: Vec<PathBuf>,
    /// Where to write network.toml and trust.toml.
    #[arg(long)]
    dir: PathBuf,
    #[command(flatten)]
    network: NetworkArgs,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    trust_file::expect_no_card(&args.trust)?;
    let file = TrustFile::read(&args.trust)?;
    let Some(trust) = trust_file::admit(&file, &args.trust) else {
        return Ok(Answer::No);
    };
    let cards = trust_file::read_cards(&args.cards)?;
    let network = files::genesis(&args.dir, &file, trust, &cards, args.network.params())?;
    let places = cards.iter().map(|card| (&*card.name, card.address.clone()));
    let (names, addresses): (Vec<_>, Vec<_>) = places.unzip();
    warn_of_loopback(&names, &addresses);
    let (json, text) = describe(&network, &args.dir)?;
    let text = format!(
        "{text}Compare the digest with the other founders. Then each runs: kith join {} --dir DIR",
        args.dir.display()
    );
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}

/// What has been written into `dir`, for a program and for a person.
pub(super) fn describe(network: &Network, dir: &Path) -> anyhow::Result<(Value, String)> {
    let (epoch, trust) = (network.epoch(), network.config().trust());
    let (number, digest, names) = (epoch.number(), epoch.digest(), trust.names(trust.nodes()));
    let width = names.iter().map(|name| name.len()).max().unwrap_or(0);
    let shown = dir.display();
    let mut text = format!("Wrote the public files of epoch {number} into {shown}:\n");
    for (node, seat) in epoch.seats() {
        text += &format!("  {:width$}  {}\n", seat.name, network.address(node));
    }
    text += &format!("Its digest is {digest}.\n");
    let path = std::path::absolute(dir)?.join(files::NETWORK_FILE);
    let json = json!({
        "network": path.to_string_lossy(),
        "digest": digest,
        "epoch": number,
        "genesis": epoch.genesis_digest(),
        "nodes": names,
    });
    Ok((json, text))
}
