//! A Kith node over libp2p, with redb as its database. It uses only the documented API of `kith-core`.

mod cards;
mod console;
mod host;
mod links;
mod protocol;
mod store;
mod stream;

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use anyhow::{Context, ensure};
use clap::{Args, Parser};
use kith_core::epochs::{
    Card, Epoch, EpochProof, Keyring, LightClient, NamedFormula, Nonce, Setup,
};
use kith_core::ordering::Params;
use kith_core::proof::SigningKey;
use kith_core::replica::{Database, Followers, Settings};
use kith_core::trust::Trust;
use libp2p::Multiaddr;
use tokio::sync::{mpsc, watch};

use crate::host::{Host, Node};
use crate::links::Links;
use crate::protocol::Protocol;
use crate::store::Store;

const MAX_PROOF_TEXT_BYTES: u64 = 64 << 20;

/// A Kith node over libp2p, with redb as its database.
#[derive(Parser)]
enum Cli {
    /// Makes a node's database with a new key in it, and prints the node's card.
    Keygen(Keygen),
    /// Writes the genesis of the network that the holders of these cards found.
    Genesis {
        genesis: PathBuf,
        #[arg(required = true, value_parser = cards::parse)]
        cards: Vec<Card>,
    },
    /// Runs a node: a voter while the network names its key, and otherwise a follower.
    #[command(after_help = console::HELP)]
    Run(Run),
    /// Checks the proof on the input, trusting the founders, and prints its commit's index and digest.
    Verify { genesis: PathBuf },
}

#[derive(Args)]
struct Keygen {
    database: PathBuf,
    name: String,
    /// Where others dial it, such as /ip4/192.0.2.1/tcp/7000.
    address: Multiaddr,
}

#[derive(Args)]
struct Run {
    database: PathBuf,
    genesis: PathBuf,
    /// Where it listens, such as /ip4/0.0.0.0/tcp/7000.
    listen: Multiaddr,
    /// Lets the holder of this card follow the node, and submit through it.
    #[arg(long = "follower", value_name = "CARD", value_parser = cards::parse)]
    followers: Vec<Card>,
    /// The database is restored from a backup. Give this at each start until the node votes again.
    #[arg(long)]
    rejoin: bool,
}

fn main() -> anyhow::Result<()> {
    match Cli::parse() {
        Cli::Keygen(new) => {
            ensure!(Trust::is_valid_name(&new.name), "that is no valid name");
            let (seed, address) = (random()?, new.address.to_string());
            let card = Card::new(new.name, address, &SigningKey::from_seed(&seed));
            Store::create(&new.database, seed).context("cannot create the database")?;
            Ok(writeln!(io::stdout(), "{}", cards::format(&card)?)?)
        }
        Cli::Genesis { genesis, cards } => {
            let trust = cards::trust(&cards)?.admit()?;
            let epoch = Epoch::genesis(&trust, &cards, Params::fast_lane())?;
            let mut file = File::create_new(genesis).context("cannot create the genesis")?;
            Ok(file.write_all(&epoch.encode())?)
        }
        Cli::Run(options) => run(options),
        Cli::Verify { genesis } => verify(read_genesis(&genesis)?),
    }
}

#[tokio::main]
async fn run(options: Run) -> anyhow::Result<()> {
    let genesis = read_genesis(&options.genesis)?;
    let protocol = Protocol::new(genesis.digest())?;
    let (store, seed) = Store::open(&options.database).context("cannot open the database")?;
    let key = SigningKey::from_seed(&seed);
    let mut setup = Setup::new(genesis, key.public_key(), Nonce(random()?));
    setup.rejoins = options.rejoin;
    let mut settings = Settings::default();
    settings.followers = Followers::Listed(options.followers.iter().map(|card| card.key).collect());
    let (database, replica) = Database::open(store, setup, settings)?;
    let links = Links::listen(seed, protocol, options.listen)?;
    let node = Arc::new(Node {
        database,
        keyring: Keyring::new(key),
        status: watch::Sender::new(replica.status()),
    });
    let (sender, requests) = mpsc::channel(1);
    let host = Host::new(replica, node.clone(), links, requests);
    thread::spawn(move || console::serve(&node, &sender));
    host.run().await
}

fn verify(genesis: Epoch) -> anyhow::Result<()> {
    let text = io::read_to_string(io::stdin().take(MAX_PROOF_TEXT_BYTES))?;
    let proof = EpochProof::decode(&hex::decode(text.trim()).context("a proof is in hex")?)?;
    let founders = genesis.trust().names(genesis.trust().nodes());
    let formula = NamedFormula::new(&genesis.any_quorum(), &founders).context("no formula")?;
    let mut client = LightClient::new(genesis, formula);
    client.follow(&proof.handovers)?;
    let commit = client.verify(&proof.proof)?.first().context("no commit")?;
    let (index, digest) = (commit.index, commit.digest());
    Ok(writeln!(io::stdout(), "{index} {digest}")?)
}

fn read_genesis(path: &Path) -> anyhow::Result<Epoch> {
    let bytes = fs::read(path).context("cannot read the genesis")?;
    let genesis = Epoch::decode(&bytes).context("that is no genesis")?;
    ensure!(
        genesis.number() == 0,
        "that is a later epoch, and no genesis"
    );
    Trust::clone(genesis.trust()).admit()?;
    Ok(genesis)
}

fn random<const N: usize>() -> anyhow::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)?;
    Ok(bytes)
}
