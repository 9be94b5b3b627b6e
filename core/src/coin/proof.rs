//! A point raised to a share, with a Chaum-Pedersen proof that the right share was used.

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use zeroize::Zeroizing;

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
        let raised = raised_point(proven)?;
        let public = CompressedRistretto(*key).decompress()?;
        let challenge = Scalar::from_canonical_bytes(*challenge).into_option()?;
        let response = Scalar::from_canonical_bytes(*response).into_option()?;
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

/// The raised point, unchecked.
pub(super) fn raised_point(proven: &[u8]) -> Option<RistrettoPoint> {
    CompressedRistretto(*proven.first_chunk()?).decompress()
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
