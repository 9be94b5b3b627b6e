//! `card.toml`: what others need to know of one node.

use std::path::Path;

use kith_core::epochs::{self, Objection};
use kith_core::proof::Signature;
use kith_core::trust::{Trust, TrustError};
use kith_trust::text::{Text, printable};

use super::{Keys, SECRET_FILE, disk, network, node, node_file, quoted, secret};
use crate::network::check_address;
use crate::{Error, LinkKey, PublicKey};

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
            .and(check_address(address))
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
            key: card.key.into(),
            proof: card.proof,
        }
    }
}

impl From<&Card> for epochs::Card {
    fn from(card: &Card) -> Self {
        Self {
            name: card.name.clone(),
            address: card.address.clone(),
            key: card.key.into(),
            proof: card.proof,
        }
    }
}

/// Draws a key, and writes it and its card into `dir`. No file is overwritten.
pub fn keygen(dir: &Path, name: &str, address: &str) -> Result<Card, Error> {
    write_keys(dir, name, address, LinkKey::generate()?)
}

/// Writes the card of the node with this `node.toml`, or directory, anew: beside its secret, with the
/// key and the address that it has in the latest epoch. It needs that card to be added again.
pub fn renew_card(config: &Path) -> Result<Card, Error> {
    let config = node_file(config);
    let (secret, (_, network)) = (
        node::read_secret_path(&config)?,
        node::read_latest(&config)?,
    );
    let ((first, keys), epoch) = (secret::read(&secret)?, network.epoch());
    let seated = keys
        .later
        .iter()
        .chain([&first])
        .find_map(|key| Some((epoch.holder_of(key.public_key().into())?, key)));
    let (node, key) = seated.ok_or(Objection::NotSeated)?;
    let card = Card::new(epoch.trust().name(node), network.address(node), key)?;
    disk::replace(&secret.with_file_name(CARD_FILE), 0o644, &card.write())?;
    Ok(card)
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
        joined: Some(Vec::new()),
        ..Keys::default()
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
