//! The XRP Ledger's `validators.txt`, alone or within `rippled.cfg`.

use super::xrpl_key::{validator, view};
use crate::import::source::Content;
use crate::text::{FileError, Text, folded, near_miss, quoted};

const SECTIONS: &[&str] = &[
    "validators",
    "validator_keys",
    "validator_list_keys",
    "validator_list_sites",
    "validators_file",
];

pub(super) fn read(text: &Text) -> Result<Content, FileError> {
    let (mut nodes, mut has_publishers, mut section) = (Vec::new(), false, String::new());
    for (index, line) in text.as_str().lines().enumerate() {
        let error = |cause: &str| FileError::new(text.origin(), Some(index + 1), cause);
        let line = line.split('#').next().unwrap_or("").trim();
        if let Some(name) = line.strip_prefix('[') {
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
        } else if !line.is_empty() {
            // Other sections can hold secrets, and are not read.
            match section.as_str() {
                "validators" | "validatorkeys" => {
                    let (key, name) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
                    nodes.push(validator(key, Some(name)).map_err(error)?);
                }
                "validatorlistkeys" | "validatorlistsites" => has_publishers = true,
                _ => {}
            }
        }
    }
    let advice =
        "the list itself is needed: save the JSON that a publisher's site serves, and import that";
    match (nodes.is_empty(), has_publishers) {
        (true, true) => Err(text.error(format!(
            "this file names only publishers of lists; {advice}"
        ))),
        (true, false) => Err(text.error("there are no keys under [validators]")),
        (false, true) => Ok(view(
            nodes,
            vec![format!(
                "warning: the publishers' validators are missing; {advice} too"
            )],
        )),
        (false, false) => Ok(view(nodes, Vec::new())),
    }
}
