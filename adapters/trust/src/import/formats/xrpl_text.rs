//! The XRP Ledger's `validators.txt` and `rippled.cfg`.

use serde::Deserialize;

use super::xrpl_key::{
    MASTER_KEY_FIELD, Validators, base64, manifest_field, publisher, validator, view,
};
use crate::import::source::{Content, Kind, Listing, Owner, Server};
use crate::text::{FileError, Text, folded, near_miss, quoted};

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
    validators: Validators,
    server: Server,
    is_configuration: bool,
    has_threshold: bool,
    has_seed: bool,
    token: String,
}

pub(super) fn read(text: &Text) -> Result<Content, FileError> {
    let (mut sections, mut section) = (Sections::default(), String::new());
    for (line, number) in text.as_str().lines().zip(1..) {
        let error = |cause: &str| FileError::new(text.origin(), Some(number), cause);
        let line = line.split('#').next().unwrap_or("").trim();
        if let Some(name) = line.strip_prefix('[') {
            // An IPv6 address under `[ips]` starts in the same way.
            if name.contains(':') {
                continue;
            }
            let name = name
                .strip_suffix(']')
                .ok_or_else(|| error("a section's name needs its `]`"))?;
            if let Some(meant) = near_miss(name, SECTIONS) {
                return Err(error(&format!(
                    "unknown section {}; did you mean `{meant}`?",
                    quoted(name)
                )));
            }
            section = folded(name);
            sections.is_configuration |= section == "server";
        } else if !line.is_empty() {
            sections
                .add(&section, line, number)
                .map_err(|cause| error(&cause))?;
        }
    }
    let content = sections.finish();
    match &content.kind {
        Kind::Server(server) if content.view.is_none() && *server == Server::default() => {
            Err(text.error("there are no keys under [validators]"))
        }
        _ => Ok(content),
    }
}

impl Sections {
    fn add(&mut self, section: &str, line: &str, number: usize) -> Result<(), String> {
        let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        match section {
            "validators" | "validatorkeys" => {
                let listing = validator(word, Some(rest))?;
                self.validators
                    .add(listing)
                    .map_err(|cause| cause.to_string())?;
            }
            "validatorlistkeys" => match publisher(word) {
                Some(key) => drop(self.server.publishers.insert(key)),
                None => _ = self.server.bad_publisher.get_or_insert(number),
            },
            "validatorlistsites" => self.server.has_sites = true,
            "validatorlistthreshold" => {
                let threshold = line.parse().ok().filter(|_| !self.has_threshold);
                let threshold =
                    threshold.ok_or("[validator_list_threshold] takes one whole number")?;
                self.has_threshold = true;
                // Zero asks for the default.
                self.server.threshold = Some(threshold).filter(|&threshold| threshold > 0);
            }
            "validatorsfile" => drop(
                self.server
                    .validators_file
                    .get_or_insert_with(|| line.into()),
            ),
            "validatortoken" => self.token += line,
            "validationseed" => self.has_seed = true,
            _ => {}
        }
        Ok(())
    }

    fn finish(self) -> Content {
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
            server
                .validators_file
                .get_or_insert_with(|| DEFAULT_FILE.into());
        }
        let own = server.own.as_ref().filter(|_| !nodes.is_empty());
        if let Some(own) = own.filter(|own| nodes.iter().all(|node| node.id != own.id)) {
            nodes.push(own.clone());
            notes
                .push("added the key of [validator_token], since rippled trusts itself".to_owned());
        }
        Content {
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
