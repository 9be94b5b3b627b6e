//! The part of `network.toml` that leads from a genesis to the epoch that the file describes.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use kith_core::coin::CoinKind;
use kith_core::epochs::{Epoch, Lineage};
use kith_store::HandoverFiles;
use kith_trust::FileError;
use kith_trust::text::{Table, Value};

use super::{HANDOVERS_DIR, beside};
use crate::Network;
use crate::network::check_trusted;

pub(super) fn write(network: &Network) -> String {
    let (number, digest) = (network.epoch().number(), network.epoch().digest());
    let genesis = BASE64_STANDARD.encode(network.genesis().encode());
    format!(
        "\n[epoch]\nnumber = {number}\ndigest = \"{digest}\"\n\
         handovers = \"{HANDOVERS_DIR}\"\ngenesis = \"{genesis}\"\n"
    )
}

/// The genesis, and the number of the epoch that the file describes.
pub(super) fn read_head(table: &mut Table<'_>) -> Result<(Epoch, u64), FileError> {
    table.allow_only(&["number", "digest", "handovers", "genesis"])?;
    let written = table.require("genesis")?;
    let unreadable = |cause: String| written.error(format!("the genesis is unreadable: {cause}"));
    let bytes = base64(&written)?.map_err(unreadable)?;
    let genesis = Epoch::decode(&bytes).map_err(|error| unreadable(error.to_string()))?;
    let has_real_coin = genesis.config().coin_kind() != CoinKind::Predictable;
    let has_distinct_keys =
        (genesis.seats()).all(|(n, seat)| genesis.holder_of(seat.key) == Some(n));
    if genesis.number() > 0 || !has_real_coin || !has_distinct_keys {
        return Err(written.error("this is no genesis of a live network"));
    }
    Ok((genesis, table.require("number")?.integer()?))
}

/// Each epoch's digest covers the one before, so the file's digest vouches for all of them, forced ones too.
pub(super) fn read(path: &Path, mut table: Table<'_>) -> Result<Lineage, FileError> {
    let (genesis, number) = read_head(&mut table)?;
    let (place, digest) = (table.require("handovers")?, table.require("digest")?);
    let (dir, mut lineage) = (beside(path, &place)?, Lineage::new(genesis.clone()));
    let files = (number > 0).then(|| HandoverFiles::open(&dir, genesis));
    if let Some(files) = files.transpose().map_err(|error| place.error(error))? {
        for closed in 0..number {
            let handover = files.try_handover(closed).map_err(|e| place.error(e))?;
            let handover = handover.ok_or_else(|| {
                let dir = dir.display();
                place.error(format!(
                    "{dir} lacks the end of epoch {closed}: copy the whole exported directory"
                ))
            })?;
            check_trusted(&handover, lineage.latest())
                .and_then(|()| lineage.add(handover))
                .map_err(|error| place.error(error))?;
        }
    }
    let found = lineage.latest().digest().to_string();
    if !digest.string()?.eq_ignore_ascii_case(&found) {
        return Err(digest.error(format!(
            "this is not the digest of epoch {number}: the genesis and the handovers lead to {found}"
        )));
    }
    Ok(lineage)
}

/// The bytes of a string that may have been wrapped, or why it is no base64.
pub(super) fn base64(value: &Value<'_>) -> Result<Result<Vec<u8>, String>, FileError> {
    let digits: String = value.string()?.split_whitespace().collect();
    Ok(BASE64_STANDARD.decode(digits).map_err(|e| e.to_string()))
}
