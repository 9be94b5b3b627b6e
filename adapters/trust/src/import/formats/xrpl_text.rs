//! The XRP Ledger's `validators.txt` and `rippled.cfg`.

use std::error::Error;

use serde::Deserialize;

use super::xrpl_key::{
    KeyList, MASTER_KEY_FIELD, base64, manifest_field, publisher, validator, view,
};
use crate::import::input::{InputFile, Kind, Listing, Owner, Server};
use crate::text::{FileError, Text, folded, misspelt, near_miss};

const SECTIONS: &[&str] = &[
    "validators",
    "validator_keys",
    "validator_list_keys",
    "validator_list_sites",
    "validator_list_threshold",
    "validator_token",
    "validators_file",
    // No longer read, but still in use, and so no misspelling.
    "validators_site",
];
/// What rippled reads beside a configuration that names no other file.
const DEFAULT_FILE: &str = "validators.txt";

#[derive(Default)]
struct Sections {
    validators: KeyList,
    server: Server,
    is_configuration: bool,
    has_threshold: bool,
    has_seed: bool,
    token: String,
}

pub(super) fn read(text: &Text) -> Result<InputFile, FileError> {
    let (mut sections, mut section) = (Sections::default(), String::new());
    for (line, number) in text.as_str().lines().zip(1..) {
        let error = |cause: &str| FileError::new(text.origin(), Some(number), cause);
        let line = line.split('#').next().unwrap_or("").trim();
        if let Some(name) = line.strip_prefix('[') {
            // An IPv6 address under `[ips]` starts in the same way.
            if name.contains(':') {
                continue;
            }
            let Some(name) = name.strip_suffix(']') else {
                return Err(error("a section's name needs its `]`"));
            };
            if let Some(meant) = near_miss(name, SECTIONS) {
                return Err(error(&misspelt("section", name, meant)));
            }
            section = folded(name);
            sections.is_configuration |= section == "server";
        } else if !line.is_empty() {
            let added = sections.add(&section, line, number);
            added.map_err(|cause| error(&cause.to_string()))?;
        }
    }
    let file = sections.finish(text.origin());
    if file.view.is_none() && file.server() == Some(&Server::default()) {
        return Err(text.error("there are no keys under [validators]"));
    }
    Ok(file)
}

impl Sections {
    fn add(&mut self, section: &str, line: &str, number: usize) -> Result<(), Box<dyn Error>> {
        let server = &mut self.server;
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        match section {
            "validators" | "validatorkeys" => self.validators.add(validator(word, Some(rest))?)?,
            "validatorlistkeys" => match publisher(word) {
                Some(key) => _ = server.publishers.insert(key),
                None => _ = server.bad_publisher.get_or_insert(number),
            },
            "validatorlistsites" => server.has_sites = true,
            "validatorlistthreshold" => {
                let threshold = line.parse().ok().filter(|_| !self.has_threshold);
                let threshold =
                    threshold.ok_or("[validator_list_threshold] takes one whole number")?;
                self.has_threshold = true;
                // Zero asks for the default.
                server.threshold = Some(threshold).filter(|&threshold| threshold > 0);
            }
            "validatorsfile" => _ = server.validators_file.get_or_insert(line.into()),
            "validatortoken" => self.token += line,
            "validationseed" => self.has_seed = true,
            _ => {}
        }
        Ok(())
    }

    fn finish(self, origin: &str) -> InputFile {
        let (mut server, mut notes) = (self.server, Vec::new());
        let mut nodes = self.validators.finish(&mut notes);
        notes.extend(server.bad_publisher.map(|number| {
            format!("warning: the publisher's key on line {number} is not well formed")
        }));
        server.own = own_key(&self.token);
        if server.own.is_none() && (self.has_seed || !self.token.is_empty()) {
            notes.push(
                "warning: rippled trusts its own key too, which only a well-formed \
                 [validator_token] tells; add it under [validators] if it is not there"
                    .to_owned(),
            );
        }
        if self.is_configuration && nodes.is_empty() && !server.has_publishers() {
            server.validators_file.get_or_insert(DEFAULT_FILE.into());
        }
        let own = server.own.as_ref().filter(|_| !nodes.is_empty());
        if let Some(own) = own.filter(|own| nodes.iter().all(|node| node.id != own.id)) {
            nodes.push(own.clone());
            notes.push("added the key of [validator_token], since rippled trusts itself".into());
        }
        InputFile {
            origin: origin.to_owned(),
            view: (!nodes.is_empty()).then(|| view(&nodes)),
            owner: own.map(|own| Owner {
                id: own.id.clone(),
                name: Owner::SELF.to_owned(),
                validates: true,
            }),
            nodes,
            kind: Kind::Server(server),
            notes,
        }
    }
}

/// The public key in a token's manifest. The secret beside it is not read.
fn own_key(token: &str) -> Option<Listing> {
    #[derive(Deserialize)]
    struct Token {
        manifest: String,
    }
    let token: Token = serde_json::from_slice(&base64(token)?).ok()?;
    let manifest = base64(&token.manifest)?;
    let key = hex::encode(manifest_field(&manifest, MASTER_KEY_FIELD)?);
    let mut listing = validator(&key, None).ok()?;
    listing.labels.edit().spelling = None;
    Some(listing)
}
