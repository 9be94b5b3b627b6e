//! `secret.toml`: one node's keys. No error quotes any part of it.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use kith_core::coin::CoinSecret;
use kith_trust::FileError;
use kith_trust::text::{Text, Value};
use zeroize::Zeroizing;

use super::MAX_KEY_FILE_BYTES;
use crate::LinkKey;

/// Version 2 may lack `coin`, as a follower's does. A file that has it stays in version 1.
const VERSION: u32 = 2;

pub(super) fn write(link: &LinkKey, coin: Option<&CoinSecret>) -> Zeroizing<String> {
    let link = Zeroizing::new(hex::encode(*link.seed));
    let coin = coin.map(|coin| Zeroizing::new(hex::encode(coin.encode())));
    let version = if coin.is_some() { 1 } else { VERSION };
    let head = format!("# The keys of one Kith node. Keep them secret.\nversion = {version}\n");
    let coin = coin
        .as_ref()
        .map_or(["", ""], |coin| ["\"\ncoin = \"", coin]);
    Zeroizing::new([&head, "link = \"", &link, coin[0], coin[1], "\"\n"].concat())
}

pub(super) fn read(path: &Path) -> Result<(LinkKey, Option<CoinSecret>), FileError> {
    let text = Text::read(path, MAX_KEY_FILE_BYTES)?;
    let mode = path.metadata().map_err(|error| text.error(error))?;
    if mode.permissions().mode() & 0o077 != 0 {
        let cause = "others than its owner have access to this secret; run `chmod 600` on it";
        return Err(text.error(cause));
    }
    let mut table = text.toml()?;
    let version = table.version(VERSION)?;
    table.allow_only(&["link", "coin"])?;
    let link = table.require("link")?;
    let coin = match version {
        1 => Some(table.require("coin")?),
        _ => table.take("coin"),
    };
    let decode = |coin: Value<'_>| {
        CoinSecret::decode(&bytes(&coin)?)
            .map_err(|error| coin.error(format!("`coin` is unreadable: {error}")))
    };
    let shares = coin.map(decode).transpose()?;
    let seed = bytes(&link)?;
    let seed = seed.as_array();
    let seed = seed.ok_or_else(|| link.error("`link` has 64 hex digits"))?;
    Ok((
        LinkKey::from_seed(seed).map_err(|error| link.error(error))?,
        shares,
    ))
}

fn bytes(value: &Value<'_>) -> Result<Zeroizing<Vec<u8>>, FileError> {
    let bytes = hex::decode(value.string()?).map(Zeroizing::new);
    bytes.map_err(|_| value.error(format!("`{}` needs hex digits", value.key())))
}
