//! The record of what an import has cut away.

use kith_core::trust::Trust;
use serde::Serialize;

use crate::text::{FileError, Table, Value};

/// The nodes that declare a quorum set in the network of an import, and that its file lacks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Cut {
    /// They hold a quorum of each of themselves without the top tier, so that network is split.
    pub split: Vec<String>,
    /// Of the rest, those with a quorum that shares no node with some other quorum.
    pub disjoint: Vec<String>,
    /// The others.
    pub other: Vec<String>,
}

const KEYS: [&str; 3] = ["split", "disjoint", "other"];

impl Cut {
    /// Whether nothing was cut away.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn read(mut table: Table) -> Result<Self, FileError> {
        table.allow_only(&KEYS)?;
        let name = |value: &Value| match value.string()? {
            name if Trust::is_valid_name(name) => Ok(name.to_owned()),
            _ => Err(value.error("this is not the name of a node")),
        };
        let mut names = |key| {
            table
                .take_list(key)?
                .iter()
                .map(name)
                .collect::<Result<_, _>>()
        };
        Ok(Self {
            split: names("split")?,
            disjoint: names("disjoint")?,
            other: names("other")?,
        })
    }

    pub(super) fn to_toml(&self) -> String {
        let mut text =
            "\n# This file is a part of the network that it was imported from.\n[left_out]"
                .to_owned();
        let lists = [&self.split, &self.disjoint, &self.other];
        for (key, names) in KEYS.iter().zip(lists).filter(|(_, l)| !l.is_empty()) {
            text += &format!("\n{key} = [\"{}\"]", names.join("\", \""));
        }
        text
    }
}
