//! `secret.toml`: one node's keys. No error quotes any part of it.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use kith_core::coin::CoinSecret;
use kith_trust::FileError;
use kith_trust::text::{Text, Value};
use zeroize::Zeroizing;

use super::{MAX_KEY_FILE_BYTES, VERSION};
use crate::Secret;

pub(super) fn write(secret: &Secret) -> Zeroizing<String> {
    let link = Zeroizing::new(hex::encode(*secret.link_seed));
    let coin = Zeroizing::new(hex::encode(secret.coin.encode()));
    let head = format!("# The keys of one Kith node. Keep them secret.\nversion = {VERSION}\n");
    Zeroizing::new([&head, "link = \"", &link, "\"\ncoin = \"", &coin, "\"\n"].concat())
}

pub(super) fn read(path: &Path) -> Result<Secret, FileError> {
    let text = Text::read(path, MAX_KEY_FILE_BYTES)?;
    let mode = path.metadata().map_err(|error| text.error(error))?;
    if mode.permissions().mode() & 0o077 != 0 {
        let cause = "others than its owner have access to this secret; run `chmod 600` on it";
        return Err(text.error(cause));
    }
    let mut table = text.toml()?;
    table.version(VERSION)?;
    table.allow_only(&["link", "coin"])?;
    let (link, coin) = (table.require("link")?, table.require("coin")?);
    let shares = CoinSecret::decode(&bytes(&coin)?)
        .map_err(|error| coin.error(format!("`coin` is unreadable: {error}")))?;
    let seed = bytes(&link)?;
    let seed = seed.as_array();
    let seed = seed.ok_or_else(|| link.error("`link` has 64 hex digits"))?;
    Secret::new(seed, shares).map_err(|error| link.error(error))
}

fn bytes(value: &Value<'_>) -> Result<Zeroizing<Vec<u8>>, FileError> {
    let bytes = hex::decode(value.string()?).map(Zeroizing::new);
    bytes.map_err(|_| value.error(format!("`{}` needs hex digits", value.key())))
}
