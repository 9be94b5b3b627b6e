//! `kith join`: make a follower of the key that `kith keygen` has made.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use kith_core::CommitIndex;
use kith_quic::files::{self, Card, Following, Settings};
use kith_quic::{Followers, Network, PublicKey, Source};
use serde_json::json;

use super::init::base_url;
use crate::output::{Answer, Output};
use crate::trust_file;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The network's network.toml, with its trust file beside it, or the directory that holds them.
    network: PathBuf,
    /// The directory that `kith keygen` has written.
    #[arg(long)]
    dir: PathBuf,
    /// Whose signatures convince the node, such as "3 of (a, b, c, d)". It need not be admissible.
    #[arg(long, value_name = "FORMULA")]
    quorums: String,
    /// Where to serve HTTP, without authentication. The default is the card's port on 127.0.0.1.
    #[arg(long, value_name = "IP:PORT")]
    http: Option<SocketAddr>,
    /// Start at this commit. The application brings its own state for that index.
    #[arg(long, value_name = "I", default_value_t = 0)]
    from_commit: u64,
    /// Where to take commits from: a voter's name, another follower's card, or KEY@HOST:PORT.
    /// Repeat it for more. The default is all voters.
    #[arg(long, value_name = "SOURCE", value_delimiter = ',')]
    source: Vec<String>,
    /// The least that the log keeps. Without it nothing is deleted.
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    retention_mib: Option<u32>,
    #[command(flatten)]
    followers: FollowersArgs,
}

#[derive(clap::Args)]
pub(super) struct FollowersArgs {
    /// Who may follow: `any`, or public keys or cards. The default is nobody.
    #[arg(long, value_name = "WHO", value_delimiter = ',')]
    followers: Vec<String>,
}

impl FollowersArgs {
    pub(super) fn read(&self) -> anyhow::Result<Followers> {
        if self.followers == ["any"] {
            return Ok(Followers::Any);
        }
        let key = |word: &String| -> anyhow::Result<PublicKey> {
            if Path::new(word).is_file() {
                return Ok(Card::read(word.as_ref())?.key);
            }
            let hint = || format!("--followers {word:?}: write `any` alone, or keys or cards");
            word.trim().parse().with_context(hint)
        };
        let keys = self.followers.iter().map(key).collect::<Result<_, _>>()?;
        Ok(Followers::Listed(keys))
    }
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let (trust, network) = trust_file::load_network(&args.network)?;
    let (dir, card) = (
        std::path::absolute(&args.dir)?,
        args.dir.join(files::CARD_FILE),
    );
    ensure!(
        card.exists(),
        "there is no {}: run `kith keygen` first",
        card.display()
    );
    let card = Card::read(&card)?;
    let mut following = Following::new(args.quorums.trim());
    following.first = CommitIndex(args.from_commit);
    for word in &args.source {
        following.sources.push(source(word.trim(), &network)?);
    }
    let port = card
        .address
        .rsplit(':')
        .next()
        .unwrap_or_default()
        .parse()?;
    let http = args.http.unwrap_or((Ipv4Addr::LOCALHOST, port).into());
    let mut settings = Settings::default();
    (settings.http, settings.retention_mib) = (Some(http), args.retention_mib);
    settings.followers = args.followers.read()?;
    let config = files::join(&dir, &trust, &network, &following, &settings)?.config;

    let http = base_url(http.ip(), http.port());
    let text = format!(
        "{} follows from commit {}, and serves {http}\n\
         A source must admit it: `followers` in that node's node.toml is \"any\", or lists\n  \"{}\"\n\
         Start it with: kith node {}",
        card.name,
        args.from_commit,
        card.key,
        args.dir.join(files::NODE_FILE).display(),
    );
    let json = json!({
        "name": card.name,
        "role": "follower",
        "config": config.to_string_lossy(),
        "data_dir": dir.join(files::DATA_DIR).to_string_lossy(),
        "http": http,
    });
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}

fn source(word: &str, network: &Network) -> anyhow::Result<Source> {
    match Source::parse(word, network) {
        Err(_) if Path::new(word).is_file() => {
            let card = Card::read(word.as_ref())?;
            Ok(Source::new(card.key, &card.address)?)
        }
        parsed => parsed.context("--source takes a name, a card or a key with its address"),
    }
}
