//! How commits and summaries are encoded. One without a time has the bytes of the first release.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Commit, Entry, Summary};
use crate::{CommitIndex, Digest};

/// The digest of the commit before, and then this commit's time if it has one. They share one
/// string of bytes, whose length tells which.
struct Previous(Digest, Option<u64>);

impl Serialize for Previous {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self(digest, None) => digest.serialize(serializer),
            Self(digest, Some(time)) if serializer.is_human_readable() => {
                serializer.collect_str(&format_args!("{digest} {time}"))
            }
            Self(digest, Some(time)) => {
                serializer.serialize_bytes(&[&digest.0[..], &time.to_le_bytes()].concat())
            }
        }
    }
}

impl<'de> Deserialize<'de> for Previous {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return deserializer.deserialize_bytes(PreviousVisitor);
        }
        let text = String::deserialize(deserializer)?;
        let (hex, time) = text
            .split_once(' ')
            .map_or((&*text, None), |(h, t)| (h, Some(t)));
        let time = time
            .map(str::parse)
            .transpose()
            .map_err(de::Error::custom)?;
        Digest::deserialize(de::value::StrDeserializer::new(hex)).map(|digest| Self(digest, time))
    }
}

struct PreviousVisitor;

impl de::Visitor<'_> for PreviousVisitor {
    type Value = Previous;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a digest of 32 bytes, and perhaps a time of 8")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Previous, E> {
        let read = || match bytes.split_first_chunk()? {
            (&digest, []) => Some(Previous(Digest(digest), None)),
            (&digest, time) => Some(Previous(
                Digest(digest),
                Some(u64::from_le_bytes(time.try_into().ok()?)),
            )),
        };
        read().ok_or_else(|| E::invalid_length(bytes.len(), &self))
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Summary")]
struct Encoded<E> {
    index: CommitIndex,
    previous: Previous,
    entries: E,
}

impl Serialize for Summary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let encoded = Encoded {
            index: self.index,
            previous: Previous(self.previous, self.time_ms),
            entries: &self.entries,
        };
        encoded.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Summary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let encoded = Encoded::<Vec<Entry>>::deserialize(deserializer)?;
        Ok(Self {
            index: encoded.index,
            previous: encoded.previous.0,
            entries: encoded.entries,
            time_ms: encoded.previous.1,
        })
    }
}

impl Serialize for Commit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let previous = Previous(self.summary().previous, self.time_ms());
        (self.index(), previous, self.vertices()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Commit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (index, Previous(previous, time_ms), vertices) =
            Deserialize::deserialize(deserializer)?;
        Self::dated(index, previous, time_ms, vertices)
            .ok_or(de::Error::custom("a commit without an anchor"))
    }
}
