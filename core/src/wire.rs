//! The postcard encoding that messages, records and keys share.

use alloc::vec::Vec;
use core::fmt;
use core::marker::PhantomData;
use core::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The version of the messages and of the rules that nodes must share.
///
/// Messages do not repeat it: a driver compares it once, when it connects.
pub const PROTOCOL_VERSION: u16 = 1;

/// Why bytes do not decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes are cut short, damaged or followed by others.
    #[error("malformed data")]
    Malformed,
    /// A later release wrote them.
    #[error("the format has version {found}, and this release reads up to version {known}")]
    NewerVersion {
        /// The version of the bytes.
        found: u8,
        /// The latest version that this release reads.
        known: u8,
    },
}

pub(crate) fn append(value: &impl Serialize, buffer: &mut Vec<u8>) {
    // Only a sequence of unknown length fails to serialize, and no type of this crate has one.
    let _ = postcard::serialize_with_flavor(value, Append(buffer));
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut buffer = Vec::new();
    append(value, &mut buffer);
    buffer
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(DecodeError::Malformed),
    }
}

/// Like [`decode`], and refuses padded integers: postcard takes more padding on 64 bits than on 32,
/// so nodes would disagree on what a peer has sent.
pub(crate) fn decode_canonical<'a, T>(bytes: &'a [u8]) -> Result<T, DecodeError>
where
    T: Deserialize<'a> + Serialize,
{
    let value = decode(bytes)?;
    (size(&value) == bytes.len())
        .then_some(value)
        .ok_or(DecodeError::Malformed)
}

/// The length of the encoding.
pub(crate) fn size(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default()).unwrap_or(0)
}

/// Reads a value from the front of `bytes`.
pub(crate) fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(value)
}

/// Reads the length of a sequence, alike on every machine.
pub(crate) fn take_length(bytes: &mut &[u8], max: usize) -> Option<usize> {
    let length = usize::try_from(take::<u64>(bytes)?).ok()?;
    (length <= max).then_some(length)
}

/// What follows the leading version byte of something stored.
pub(crate) fn strip_version(bytes: &[u8], known: u8) -> Result<&[u8], DecodeError> {
    match *bytes {
        [found, ref rest @ ..] if found == known => Ok(rest),
        [found, ..] if found > known => Err(DecodeError::NewerVersion { found, known }),
        _ => Err(DecodeError::Malformed),
    }
}

/// Reads a sequence of at most `MAX` items. Small items take far more room in memory than encoded,
/// so a cap on a message's size alone would not bound what decoding it allocates.
pub(crate) fn at_most<'de, const MAX: usize, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    deserializer.deserialize_seq(AtMost(MAX, PhantomData))
}

/// Writes what a pointer or a collection holds.
pub(crate) fn pointee<S: Serializer>(
    value: &impl Deref<Target: Serialize>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    (**value).serialize(serializer)
}

/// Reads a `U`, and converts it.
pub(crate) fn converted<'de, U: Deserialize<'de>, T: From<U>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    U::deserialize(deserializer).map(T::from)
}

struct AtMost<T>(usize, PhantomData<T>);

impl<'de, T: Deserialize<'de>> de::Visitor<'de> for AtMost<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at most {} items", self.0)
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut sequence: A) -> Result<Vec<T>, A::Error> {
        let mut items = Vec::with_capacity(sequence.size_hint().unwrap_or(0).min(self.0));
        while let Some(item) = sequence.next_element()? {
            if items.len() == self.0 {
                return Err(de::Error::invalid_length(items.len() + 1, &self));
            }
            items.push(item);
        }
        Ok(items)
    }
}

struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
