//! `kith join`: make a node of the key that `kith keygen` has made.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use kith_core::CommitIndex;
use kith_quic::files::{self, Following, Joined, Settings};
use kith_quic::{Card, Followers, Network, PublicKey, Role, Source};
use kith_trust::text::did_you_mean;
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
    /// Whom the node trusts, such as "3 of (a, b, c, d)", if the network does not name it. It follows
    /// under this formula, and approves it for the change that will name it. A formula that holds
    /// the node's own name may also count other newcomers.
    #[arg(long, value_name = "FORMULA")]
    quorums: Option<String>,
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
    #[command(flatten)]
    node: NodeArgs,
}

/// What `kith init` and `kith join` put into a node.toml.
#[derive(clap::Args)]
pub(super) struct NodeArgs {
    /// The least that a node's log keeps. Without it nothing is deleted.
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    retention_mib: Option<u32>,
    /// Who may follow: `any`, or public keys or cards. The default is nobody.
    #[arg(long, value_name = "WHO", value_delimiter = ',')]
    followers: Vec<String>,
}

impl NodeArgs {
    pub(super) fn settings(&self) -> anyhow::Result<Settings> {
        let mut settings = Settings::default();
        settings.retention_mib = self.retention_mib;
        settings.followers = self.followers()?;
        Ok(settings)
    }

    fn followers(&self) -> anyhow::Result<Followers> {
        if self.followers == ["any"] {
            return Ok(Followers::Any);
        }
        let key = |word: &String| -> anyhow::Result<PublicKey> {
            if Path::new(word).is_file() {
                return Ok(files::read_card(word.as_ref())?.key);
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
    let dir = std::path::absolute(&args.dir)?;
    let card = args.dir.join(files::CARD_FILE);
    ensure!(
        card.exists() || args.dir.join(files::SECRET_FILE).exists(),
        "there is no {}: run `kith keygen` first",
        card.display()
    );
    let card = card.exists().then(|| files::read_card(&card)).transpose()?;
    let mut following = Following::default();
    following.quorums = args.quorums.as_ref().map(|source| source.trim().into());
    following.first = CommitIndex(args.from_commit);
    for word in &args.source {
        following.sources.push(source(word.trim(), &network)?);
    }
    let mut settings = args.node.settings()?;
    settings.http = args.http.or_else(|| default_http(card.as_ref()?));
    let joined = files::join(&dir, &trust, &network, &following, &settings)?;
    let known = trust.trust().names(trust.trust().nodes());
    for name in &joined.unknown_names {
        // Among names of a letter or two, each is close to all others.
        let hint = did_you_mean(name, known.iter().copied().filter(|known| known.len() > 2));
        eprintln!("warning: the formula names {name}, which is not in the network yet{hint}");
    }

    let http = settings.http.map(|http| base_url(http.ip(), http.port()));
    let role = match joined.needs_rejoin || joined.needs_approval {
        true => Role::Follower,
        false => joined.role,
    };
    let json = json!({
        "name": joined.name,
        "role": role.to_string(),
        "config": joined.config.to_string_lossy(),
        "data_dir": dir.join(files::DATA_DIR).to_string_lossy(),
        "http": http,
        "needs_rejoin": joined.needs_rejoin,
        "needs_approval": joined.needs_approval,
        "unknown_names": joined.unknown_names,
    });
    output.report(&json, &advice(&args, &joined, card, http))?;
    Ok(Answer::Yes)
}

fn default_http(card: &Card) -> Option<SocketAddr> {
    let port = card.address.rsplit(':').next()?.parse().ok()?;
    Some((Ipv4Addr::LOCALHOST, port).into())
}

fn advice(args: &Args, joined: &Joined, card: Option<Card>, http: Option<String>) -> String {
    let (name, config) = (&joined.name, args.dir.join(files::NODE_FILE));
    let (http, config) = (http.unwrap_or("no HTTP".into()), config.display());
    let mut text = match card.filter(|_| joined.role == Role::Follower) {
        Some(card) => format!(
            "{name} follows from commit {}, and serves {http}\n\
             It is let in once a change that names it is agreed, or by a source whose node.toml has\n\
             `followers = \"any\"`, or lists\n  \"{}\"\n",
            args.from_commit, card.key
        ),
        None => format!("{name} is a node of the network, and serves {http}\n"),
    };
    if joined.needs_rejoin {
        text += "Its key has had another log, so it votes only after a rejoin.\n";
    }
    let flag = if joined.needs_rejoin { " --rejoin" } else { "" };
    text += &format!("Start it with: kith node {config}{flag}\n");
    if joined.needs_approval {
        text += "It votes once you consent to the formula that the network gives it. ";
        text += &format!("See that with: kith approve {config} --dry-run");
    }
    text
}

fn source(word: &str, network: &Network) -> anyhow::Result<Source> {
    match network.source(word) {
        Err(_) if Path::new(word).is_file() => {
            let card = files::read_card(word.as_ref())?;
            Ok(Source::at(card.key, &card.address))
        }
        parsed => parsed.context("--source takes a name, a card or a key with its address"),
    }
}
