//! `network.toml`: what is the same on all nodes.

use std::collections::BTreeMap;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use kith_core::coin::CoinPublic;
use kith_core::epochs::Lineage;
use kith_core::ordering::Params;
use kith_core::trust::Trust;
use kith_trust::text::{Table, Text, Value, did_you_mean};
use kith_trust::{AdmissionCache, FileError, TrustFile};

use super::{MAX_KEY_FILE_BYTES, TRUST_FILE, beside, lineage, quoted};
use crate::address::check_stored;
use crate::{Network, PublicKey};

/// Version 2 adds `fast_lane`, and `epoch` in the place of `coin`. A file that has no use for them
/// stays in version 1, which nodes of the first release read too.
const VERSION: u32 = 2;
const FIXED: &str = "a network changes by `kith change` and `kith approve`, and not in its files";

fn numbers(params: &mut Params) -> [(&'static str, &mut u32); 5] {
    [
        ("fast_anchors", &mut params.fast_anchors),
        ("horizon_rounds", &mut params.horizon_rounds),
        ("max_undecided_waves", &mut params.max_undecided_waves),
        ("max_transaction_bytes", &mut params.max_transaction_bytes),
        ("max_vertex_bytes", &mut params.max_vertex_bytes),
    ]
}

pub(super) fn write(network: &Network) -> String {
    let (trust, mut params) = (network.config().trust(), network.config().params().clone());
    let dealt = network.epoch().dealt_coin();
    let dealt = dealt.filter(|_| !network.epoch().is_bound());
    let version = if params.fast_lane || dealt.is_none() {
        VERSION
    } else {
        1
    };
    let advice = match dealt {
        Some(_) => "Only the addresses and the link keys may change once it has run.",
        None => "It is checked against the digest below, so do not edit it.",
    };
    let mut text = format!(
        "# A Kith network. {advice}\n\
         version = {version}\ntrust = \"{TRUST_FILE}\"\n\n[params]\napplication = {}\n",
        quoted(&params.application)
    );
    if version > 1 {
        text += &format!("fast_lane = {}\n", params.fast_lane);
    }
    for (key, value) in numbers(&mut params) {
        text += &format!("{key} = {value}\n");
    }
    for node in trust.nodes().iter() {
        let (name, address) = (quoted(trust.name(node)), quoted(network.address(node)));
        let key = network.key(node);
        text += &format!("\n[nodes.{name}]\naddress = {address}\nkey = \"{key}\"\n");
    }
    match dealt.map(|coin| BASE64_STANDARD.encode(coin.encode())) {
        Some(coin) => text + &format!("\n[coin]\nkeys = \"{coin}\"\n"),
        None => text + &lineage::write(network),
    }
}

/// Whether the file at `path` is that of `network`, in its epoch or an earlier one. It does not read
/// the trust file, which an export that was cut short has replaced already.
pub(super) fn may_replace(path: &Path, network: &Network) -> Result<bool, FileError> {
    let text = Text::read(path, MAX_KEY_FILE_BYTES)?;
    let mut table = text.toml()?;
    table.version(VERSION)?;
    if let Some(epoch) = table.take("epoch") {
        let (genesis, number) = lineage::read_head(&mut epoch.table()?)?;
        return Ok(
            genesis.digest() == network.genesis().digest() && number <= network.epoch().number()
        );
    }
    let coin = coin(table.require("coin")?.table()?)?;
    let dealt = network.genesis().dealt_coin();
    Ok(dealt.is_some_and(|dealt| dealt.encode() == coin.encode()))
}

pub(super) fn read(
    path: &Path,
    verdicts: Option<&AdmissionCache>,
) -> Result<(TrustFile, Network), FileError> {
    let text = Text::read(path, MAX_KEY_FILE_BYTES)?;
    let mut table = text.toml()?;
    let version = table.version(VERSION)?;
    table.allow_only(&["trust", "params", "nodes", "coin", "epoch"])?;
    let lineage = match table.take("epoch") {
        Some(epoch) if version == 1 => return Err(epoch.error("`epoch` needs `version = 2`")),
        Some(epoch) => Some(lineage::read(path, epoch.table()?)?),
        None => None,
    };
    let trust = table.require("trust")?;
    let file = TrustFile::read(beside(path, &trust)?)?;
    if let Some(epoch) = lineage.as_ref().map(Lineage::latest)
        && file.trust() != &**epoch.trust()
    {
        return Err(trust.error(format!(
            "this is not the trust of epoch {}: {FIXED}",
            epoch.number()
        )));
    }
    let (unchecked, report) = (file.trust().clone(), |progress| {
        tracing::info!("{progress}")
    });
    let admitted = match verdicts {
        Some(verdicts) => verdicts.admit(unchecked, report),
        None => kith_trust::admit_reporting(unchecked, report),
    };
    let trust = admitted.map_err(|refusal| trust.error(refusal))?;
    let params = params(table.require("params")?.table()?, version)?;
    let members = members(table.require("nodes")?, &text, &trust)?;
    let network = match (lineage, table.take("coin")) {
        (Some(_), Some(coin)) => return Err(coin.error("`coin` does not go with `epoch`")),
        (Some(lineage), None) => described(lineage, &params, members).map_err(|e| text.error(e))?,
        (None, keys) => {
            let coin = coin(keys.map_or_else(|| table.require("coin"), Ok)?.table()?)?;
            Network::stored(trust, coin, params, members).map_err(|error| text.error(error))?
        }
    };
    Ok((file, network))
}

/// The latest epoch of `lineage`, if the rest of the file says the same as that does.
fn described(
    lineage: Lineage,
    params: &Params,
    members: Vec<(String, PublicKey)>,
) -> Result<Network, String> {
    let (epoch, mut addresses) = (lineage.latest(), BTreeMap::new());
    let number = epoch.number();
    if params != epoch.config().params() {
        return Err(format!(
            "these are not the params of epoch {number}: {FIXED}"
        ));
    }
    for ((_, seat), (address, key)) in epoch.seats().zip(members) {
        let name = &seat.name;
        if seat.key != key {
            return Err(format!("epoch {number} gives {name} another key: {FIXED}"));
        } else if seat.address.is_empty() {
            addresses.insert(name.clone(), address);
        } else if seat.address != address {
            let address = &seat.address;
            return Err(format!(
                "epoch {number} gives {name} the address {address}: {FIXED}"
            ));
        }
    }
    Ok(Network::of(lineage, addresses))
}

/// Each is required, so that a later release's defaults cannot change a network's digest.
fn params(mut table: Table<'_>, version: u32) -> Result<Params, FileError> {
    let mut params = Params::fixed_anchors();
    let keys = numbers(&mut params).map(|(key, _)| key);
    table.allow_only(&[&["application", "fast_lane"][..], &keys].concat())?;
    if version > 1 {
        params.fast_lane = table.require("fast_lane")?.boolean()?;
    } else if let Some(value) = table.take("fast_lane") {
        return Err(value.error("`fast_lane` needs `version = 2`"));
    }
    params.application = table.require("application")?.string()?.into();
    for (key, value) in numbers(&mut params) {
        *value = table.require(key)?.integer()?;
    }
    Ok(params)
}

fn members(
    nodes: Value<'_>,
    text: &Text,
    trust: &Trust,
) -> Result<Vec<(String, PublicKey)>, FileError> {
    let mut members = vec![None; trust.size()];
    for entry in nodes.table()?.into_values() {
        let name = entry.key();
        let node = trust.find(name).ok_or_else(|| {
            let hint = did_you_mean(name, trust.names(trust.nodes()));
            entry.error(format!("the trust file has no node `{name}`{hint}"))
        })?;
        members[node.index()] = Some(member(entry.table()?)?);
    }
    let missing = |node| text.error(format!("the node `{}` is missing", trust.name(node)));
    let members = members.into_iter().zip(trust.nodes().iter());
    members
        .map(|(member, node)| member.ok_or_else(|| missing(node)))
        .collect()
}

pub(super) fn member(mut table: Table<'_>) -> Result<(String, PublicKey), FileError> {
    table.allow_only(&["address", "key"])?;
    let (address, written) = (table.require("address")?, table.require("key")?);
    check_stored(address.string()?).map_err(|cause| address.error(cause))?;
    let key = written.string()?.parse().map_err(|e| written.error(e))?;
    Ok((address.string()?.into(), key))
}

fn coin(mut table: Table<'_>) -> Result<CoinPublic, FileError> {
    table.allow_only(&["keys"])?;
    let keys = table.require("keys")?;
    let unreadable = |cause: String| keys.error(format!("the coin's keys are unreadable: {cause}"));
    let bytes = lineage::base64(&keys)?.map_err(unreadable)?;
    CoinPublic::decode(&bytes).map_err(|error| unreadable(error.to_string()))
}
