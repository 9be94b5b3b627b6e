//! `Arbitrary` for the types whose derived values would nearly always be out of range.

use alloc::vec::Vec;

use arbitrary::{Arbitrary, Result, Unstructured};
use bytes::Bytes;

use crate::ordering::Vertex;
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round, Wave};

/// Mostly a number below `small`, and now and then any number.
fn mostly_below(small: u8, u: &mut Unstructured<'_>) -> Result<u64> {
    match u8::arbitrary(u)? {
        u8::MAX => u64::arbitrary(u),
        byte => Ok((byte % small).into()),
    }
}

macro_rules! mostly_small {
    ($($name:ident below $small:literal),*) => {$(
        impl Arbitrary<'_> for $name {
            fn arbitrary(u: &mut Unstructured<'_>) -> Result<Self> {
                Ok(Self(mostly_below($small, u)? as _))
            }
        }
    )*};
}

mostly_small!(NodeId below 8, Round below 24, Wave below 4, CommitIndex below 8);

pub(crate) fn bytes(u: &mut Unstructured<'_>) -> Result<Bytes> {
    let length = (mostly_below(12, u)? % 4096) as usize;
    Ok(Bytes::copy_from_slice(u.bytes(length.min(u.len()))?))
}

impl Arbitrary<'_> for Digest {
    /// The hash of a short value, so that votes meet each other and their value.
    fn arbitrary(u: &mut Unstructured<'_>) -> Result<Self> {
        Ok(Self::of(&bytes(u)?))
    }
}

impl Arbitrary<'_> for NodeSet {
    fn arbitrary(u: &mut Unstructured<'_>) -> Result<Self> {
        let bits = mostly_below(u8::MAX, u)?;
        Ok((0..64)
            .filter(|bit| bits >> bit & 1 == 1)
            .map(NodeId)
            .collect())
    }
}

impl Arbitrary<'_> for Vertex {
    fn arbitrary(u: &mut Unstructured<'_>) -> Result<Self> {
        let (slot, strong, weak) = u.arbitrary()?;
        let transactions = (0..mostly_below(3, u)? % 64).map(|_| bytes(u));
        let transactions = transactions.collect::<Result<Vec<_>>>()?;
        Ok(Self::new(
            slot,
            strong,
            weak,
            transactions.iter().map(AsRef::as_ref),
        ))
    }
}
