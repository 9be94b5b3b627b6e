//! `card.toml`: what others need to know of one node.

use std::path::Path;

use kith_core::epochs::{self, Objection};
use kith_core::proof::Signature;
use kith_core::trust::{Trust, TrustError};
use kith_trust::text::{Text, printable};

use super::{KeyFiles, Keys, SECRET_FILE, disk, network, quoted};
use crate::{Error, LinkKey, Network, PublicKey, address};

/// The name of a node's card in its directory.
pub const CARD_FILE: &str = "card.toml";
const VERSION: u32 = 1;
const MAX_FILE_BYTES: usize = 64 << 10;

/// What others need to know of a node. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Card {
    /// What it calls itself.
    pub name: String,
    /// Where it is dialled: `HOST:PORT`.
    pub address: String,
    /// The key that it must prove to hold.
    pub key: PublicKey,
    /// The signature of the three, which proves that the key is held.
    pub proof: Signature,
}

impl Card {
    /// The card of whoever holds `key`.
    pub fn new(name: &str, address: &str, key: &LinkKey) -> Result<Self, Error> {
        check_name(name)
            .and(address::check(address))
            .map_err(Error::Invalid)?;
        Ok(epochs::Card::new(name, address, &key.signing_key()).into())
    }

    /// Reads the file at `path`, or the card in the directory `path`, and checks its proof.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let inside = path.is_dir().then(|| path.join(CARD_FILE));
        let text = Text::read(inside.as_deref().unwrap_or(path), MAX_FILE_BYTES)?;
        let mut table = text.toml()?;
        if table.take("link").is_some() {
            let cause =
                format!("this is a secret, which stays with its node: give its {CARD_FILE}");
            return Err(text.error(cause).into());
        }
        table.version(VERSION)?;
        table.allow_only(&["name", "address", "key", "proof"])?;
        let (name, written) = (table.require("name")?, table.require("proof")?);
        check_name(name.string()?).map_err(|cause| name.error(cause))?;
        let (address, key) = network::member(table)?;
        let (digits, mut proof) = (written.string()?.split_whitespace(), [0; 64]);
        let decoded = hex::decode_to_slice(digits.collect::<String>(), &mut proof);
        decoded.map_err(|_| written.error("`proof` has 128 hex digits"))?;
        let (name, proof) = (name.string()?.into(), Signature::from_bytes(proof));
        let card = Self {
            name,
            address,
            key,
            proof,
        };
        let cause = "the proof does not fit this name, address and key: a card cannot be edited";
        let checked = epochs::Card::from(&card).check();
        checked.map_err(|_| written.error(cause))?;
        Ok(card)
    }

    pub(crate) fn write(&self) -> String {
        let (name, address, key) = (quoted(&self.name), quoted(&self.address), self.key);
        let proof = hex::encode(self.proof.to_bytes());
        format!(
            "# The card of one Kith node. It holds no secret, and is signed: do not edit it.\n\
             version = {VERSION}\nname = {name}\naddress = {address}\nkey = \"{key}\"\n\
             proof = \"{proof}\"\n"
        )
    }
}

impl From<epochs::Card> for Card {
    fn from(card: epochs::Card) -> Self {
        Self {
            name: card.name,
            address: card.address,
            key: card.key,
            proof: card.proof,
        }
    }
}

impl From<&Card> for epochs::Card {
    fn from(card: &Card) -> Self {
        Self {
            name: card.name.clone(),
            address: card.address.clone(),
            key: card.key,
            proof: card.proof,
        }
    }
}

/// Draws a key, and writes it and its card into `dir`. No file is overwritten.
pub fn keygen(dir: &Path, name: &str, address: &str) -> Result<Card, Error> {
    write_keys(dir, name, address, LinkKey::generate()?)
}

impl KeyFiles {
    /// Writes the card that `name` has in `network` into the state directory, and over the one beside
    /// the secret where it can. A node without a secret has no card on disk.
    pub(crate) fn renew_card(&self, name: &str, network: &Network) -> Result<Card, Error> {
        let (secret, node) = (self.secret.as_ref(), network.epoch().trust().find(name));
        let ((secret, node), keys) = (secret.zip(node).ok_or(Objection::NotSeated)?, self.read()?);
        let key = keys
            .held()
            .find(|key| key.public_key() == network.key(node));
        let card = Card::new(
            name,
            network.address(node),
            key.ok_or(Objection::NotSeated)?,
        )?;
        // Nodes may share a directory, so another's card stays.
        let renew = |path: &Path| match Card::read(path) {
            Ok(old) if old == card || old.name != card.name => Ok(()),
            _ => disk::replace(path, 0o644, &card.write()),
        };
        let original = secret.with_file_name(CARD_FILE);
        if original.exists() {
            let _ = renew(&original);
        }
        renew(&self.state_dir.join(CARD_FILE)).map(|()| card)
    }
}

/// `key` has never been used.
pub(crate) fn write_keys(
    dir: &Path,
    name: &str,
    address: &str,
    key: LinkKey,
) -> Result<Card, Error> {
    let card = Card::new(name, address, &key)?;
    let reason = "a node's keys are never overwritten";
    disk::expect_absent(dir, &[SECRET_FILE, CARD_FILE], reason)?;
    let keys = Keys {
        link: Some(key),
        ..Keys::unused()
    };
    disk::create_dir(dir)?;
    disk::write_new(&dir.join(SECRET_FILE), 0o600, &keys.write())?;
    disk::write_new(&dir.join(CARD_FILE), 0o644, &card.write())?;
    Ok(card)
}

/// As in a trust file, since names become file names.
pub(super) fn check_name(name: &str) -> Result<(), String> {
    let is_valid = Trust::is_valid_name(name) && name.bytes().any(|byte| byte != b'.');
    is_valid
        .then_some(())
        .ok_or_else(|| TrustError::BadName(printable(name)).to_string())
}
