//! `card.toml`: what others need to know of one node.

use std::fs;
use std::path::Path;

use kith_core::trust::{Trust, TrustError};
use kith_trust::text::{Text, printable};

use super::{SECRET_FILE, expect_absent, network, quoted, secret, write_new};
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
}

impl Card {
    /// Reads the file at `path`.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = Text::read(path, MAX_FILE_BYTES)?;
        let mut table = text.toml()?;
        table.version(VERSION)?;
        let name = table.require("name")?;
        check_name(name.string()?).map_err(|cause| name.error(cause))?;
        let (address, key) = network::member(table)?;
        let name = name.string()?.into();
        Ok(Self { name, address, key })
    }

    fn write(&self) -> String {
        let (name, address, key) = (quoted(&self.name), quoted(&self.address), self.key);
        format!(
            "# The card of one Kith node. It holds no secret.\n\
             version = {VERSION}\nname = {name}\naddress = {address}\nkey = \"{key}\"\n"
        )
    }
}

/// Draws a key, and writes it and its card into `dir`. No file is overwritten.
pub fn keygen(dir: &Path, name: &str, address: &str) -> Result<Card, Error> {
    check_name(name)
        .and(check_address(address))
        .map_err(Error::Invalid)?;
    expect_absent(
        dir,
        &[SECRET_FILE, CARD_FILE],
        "a node's keys are never overwritten",
    )?;
    let key = LinkKey::generate()?;
    let card = Card {
        name: name.into(),
        address: address.into(),
        key: key.public_key(),
    };
    fs::create_dir_all(dir).map_err(Error::io(format!("create {}", dir.display())))?;
    write_new(&dir.join(SECRET_FILE), 0o600, &secret::write(&key, None))?;
    write_new(&dir.join(CARD_FILE), 0o644, &card.write())?;
    Ok(card)
}

/// As in a trust file, since names become file names.
pub(super) fn check_name(name: &str) -> Result<(), String> {
    let is_valid = Trust::is_valid_name(name) && name.bytes().any(|byte| byte != b'.');
    is_valid
        .then_some(())
        .ok_or_else(|| TrustError::BadName(printable(name)).to_string())
}
