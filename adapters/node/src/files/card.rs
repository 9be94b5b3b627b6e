//! `card.toml`: what others need to know of one node.

use std::path::Path;

use kith_core::epochs::{Card, Objection};
use kith_core::proof::Signature;
use kith_core::trust::{Trust, TrustError};
use kith_trust::text::{Text, printable};

use super::{KeyFiles, Keys, SECRET_FILE, disk, network, quoted};
use crate::{Error, LinkKey, Network, address};

/// The name of a node's card in its directory.
pub const CARD_FILE: &str = "card.toml";
const VERSION: u32 = 1;
const MAX_FILE_BYTES: usize = 64 << 10;

impl LinkKey {
    /// What others need to know of the node that holds it, and is dialled at `HOST:PORT`.
    pub fn card(&self, name: &str, address: &str) -> Result<Card, Error> {
        check_name(name)
            .and(address::check(address))
            .map_err(Error::Invalid)?;
        Ok(Card::new(name, address, &self.signing_key()))
    }
}

/// Reads the file at `path`, or the card in the directory `path`, and checks its proof.
pub fn read_card(path: &Path) -> Result<Card, Error> {
    let text = Text::read(super::file_in(path, CARD_FILE), MAX_FILE_BYTES)?;
    let mut table = text.toml()?;
    if table.take("link").is_some() {
        let cause = format!("this is a secret, which stays with its node: give its {CARD_FILE}");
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
    let card = Card {
        name,
        address,
        key,
        proof,
    };
    let cause = "the proof does not fit this name, address and key: a card cannot be edited";
    card.check().map_err(|_| written.error(cause))?;
    Ok(card)
}

pub(crate) fn card_text(card: &Card) -> String {
    let (name, address, key) = (quoted(&card.name), quoted(&card.address), card.key);
    let proof = hex::encode(card.proof.to_bytes());
    format!(
        "# The card of one Kith node. It holds no secret, and is signed: do not edit it.\n\
             version = {VERSION}\nname = {name}\naddress = {address}\nkey = \"{key}\"\n\
             proof = \"{proof}\"\n"
    )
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
        let key = (keys.held()).find(|key| key.public_key() == network.key(node));
        let card = (key.ok_or(Objection::NotSeated)?).card(name, network.address(node))?;
        // Nodes may share a directory, so another's card stays.
        let renew = |path: &Path| match read_card(path) {
            Ok(old) if old == card || old.name != card.name => Ok(()),
            _ => disk::replace(path, 0o644, &card_text(&card)),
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
    let card = key.card(name, address)?;
    let reason = "a node's keys are never overwritten";
    disk::expect_absent(dir, &[SECRET_FILE, CARD_FILE], reason)?;
    let keys = Keys {
        link: Some(key),
        ..Keys::unused()
    };
    disk::create_dir(dir, 0o777)?;
    disk::write_new(&dir.join(SECRET_FILE), 0o600, &keys.write())?;
    disk::write_new(&dir.join(CARD_FILE), 0o644, &card_text(&card))?;
    Ok(card)
}

/// As in a trust file, since names become file names.
pub(super) fn check_name(name: &str) -> Result<(), String> {
    Trust::is_valid_name(name)
        .then_some(())
        .ok_or_else(|| TrustError::BadName(printable(name)).to_string())
}
