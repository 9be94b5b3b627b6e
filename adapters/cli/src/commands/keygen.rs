//! `kith keygen`: one node's secret, and its public card.

use std::path::PathBuf;

use kith_quic::files;
use serde_json::json;

use crate::output::{Answer, Output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The node's name.
    name: String,
    /// The node's directory, which gets secret.toml and card.toml.
    #[arg(long)]
    dir: PathBuf,
    /// Where others dial the node, on UDP.
    #[arg(long, value_name = "HOST:PORT")]
    address: String,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let card = files::keygen(&args.dir, args.name.trim(), args.address.trim())?;
    let path = args.dir.join(files::CARD_FILE);
    let text = format!(
        "Wrote the secret of {} into {}. Its public key is\n  {}\n\
         Give {} to others, and keep the rest to yourself.\n\
         Found a network with `kith genesis`, or join one: kith join NETWORK --dir {1} --quorums FORMULA",
        card.name,
        args.dir.display(),
        card.key,
        path.display(),
    );
    let json = json!({
        "name": card.name,
        "address": card.address,
        "key": card.key.to_string(),
        "card": std::path::absolute(path)?.to_string_lossy(),
    });
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}
