//! Small changes to a real encoding, which get further than bytes from nothing.

use arbitrary::Arbitrary;
use serde::Serialize;
use serde::de::DeserializeOwned;

#[derive(Clone, Copy, Debug, Arbitrary)]
pub(crate) enum Edit {
    Flip(u16, u8),
    Set(u16, u8),
    Insert(u16, u8),
    Remove(u16),
    /// Copies as many bytes as a key, a digest or a share has.
    Copy(u16, u16),
}

pub(crate) fn edited(bytes: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for &edit in edits {
        let end = bytes.len();
        let at = |place: u16| usize::from(place) % end;
        match edit {
            _ if end == 0 => break,
            Edit::Flip(place, bit) => bytes[at(place)] ^= 1 << (bit % 8),
            Edit::Set(place, byte) => bytes[at(place)] = byte,
            Edit::Insert(place, byte) => bytes.insert(at(place), byte),
            Edit::Remove(place) => _ = bytes.remove(at(place)),
            Edit::Copy(from, to) => {
                let length = (end - at(from).max(at(to))).min(32);
                bytes.copy_within(at(from)..at(from) + length, at(to));
            }
        }
    }
    bytes
}

/// `value` with these edits to its encoding, or as it is if that no longer decodes.
pub(crate) fn mutated<T: Serialize + DeserializeOwned>(value: T, edits: &[Edit]) -> T {
    let bytes = edited(&postcard::to_allocvec(&value).unwrap(), edits);
    postcard::from_bytes(&bytes).unwrap_or(value)
}
