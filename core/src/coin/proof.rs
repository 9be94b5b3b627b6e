//! A point raised to a share, with a Chaum-Pedersen proof that the right share was used.

use alloc::vec::Vec;

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use zeroize::Zeroizing;

use crate::Digest;

/// The raised point, the challenge and the response.
pub(super) const PROVEN_BYTES: usize = 96;

/// The point that the shares of one wave raise.
pub(super) struct Base {
    point: RistrettoPoint,
    encoded: [u8; 32],
}

impl Base {
    pub(super) fn hash(parts: &[&[u8]]) -> Self {
        let point = RistrettoPoint::from_uniform_bytes(&wide_hash("kith 1 coin base", parts));
        Self {
            point,
            encoded: point.compress().0,
        }
    }

    /// Raises this point to `secret`, whose public key is `key`.
    pub(super) fn prove(&self, secret: &Scalar, key: &[u8; 32]) -> [[u8; 32]; 3] {
        let raised = (self.point * secret).compress().0;
        let statement = [secret.as_bytes().as_slice(), key, &self.encoded];
        let nonce = Zeroizing::new(hash_to_scalar("kith 1 coin nonce", &statement));
        let commitments = [RistrettoPoint::mul_base(&nonce), self.point * *nonce];
        let challenge = self.challenge(key, &raised, commitments);
        [
            raised,
            challenge.to_bytes(),
            (*nonce + challenge * secret).to_bytes(),
        ]
    }

    /// The raised point, if the proof holds.
    pub(super) fn verify(&self, key: &[u8; 32], proven: &[u8]) -> Option<RistrettoPoint> {
        let ([encoded, challenge, response], []) = proven.as_chunks::<32>() else {
            return None;
        };
        let (raised, public) = (point(*encoded)?, point(*key)?);
        let (challenge, response) = (scalar(*challenge)?, scalar(*response)?);
        let commitments = [
            RistrettoPoint::vartime_double_scalar_mul_basepoint(&-challenge, &public, &response),
            RistrettoPoint::vartime_multiscalar_mul([response, -challenge], [self.point, raised]),
        ];
        (self.challenge(key, encoded, commitments) == challenge).then_some(raised)
    }

    fn challenge(&self, key: &[u8; 32], raised: &[u8; 32], pair: [RistrettoPoint; 2]) -> Scalar {
        let [first, second] = pair.map(|point| point.compress().0);
        hash_to_scalar(
            "kith 1 coin challenge",
            &[key, &self.encoded, raised, &first, &second],
        )
    }
}

pub(super) fn point(bytes: [u8; 32]) -> Option<RistrettoPoint> {
    CompressedRistretto(bytes).decompress()
}

pub(super) fn points(encoded: &[[u8; 32]]) -> Option<Vec<RistrettoPoint>> {
    encoded.iter().copied().map(point).collect()
}

pub(super) fn scalar(bytes: [u8; 32]) -> Option<Scalar> {
    Scalar::from_canonical_bytes(bytes).into_option()
}

/// A dealer's random numbers, which follow from its seed and from what they are `bound` to.
pub(super) fn draws(purpose: &str, seed: &[u8; 32], bound: Digest) -> impl FnMut() -> Scalar {
    let mut drawn = 0u64;
    move || {
        drawn += 1;
        hash_to_scalar(purpose, &[seed, &bound.0, &drawn.to_le_bytes()])
    }
}

pub(super) fn hash_to_scalar(purpose: &str, parts: &[&[u8]]) -> Scalar {
    Scalar::from_bytes_mod_order_wide(&wide_hash(purpose, parts))
}

fn wide_hash(purpose: &str, parts: &[&[u8]]) -> Zeroizing<[u8; 64]> {
    let mut hasher = Zeroizing::new(blake3::Hasher::new_derive_key(purpose));
    for part in parts {
        hasher.update(part);
    }
    let mut wide = Zeroizing::new([0; 64]);
    Zeroizing::new(hasher.finalize_xof()).fill(&mut *wide);
    wide
}
