//! A rule that checks an Ed25519 signature in each transaction, and how fast that alone can go.

use std::hint::black_box;
use std::num::NonZero;
use std::time::{Duration, Instant};

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};

use super::load::STAMP_BYTES;

pub(super) const SIGNATURE_BYTES: usize = Signature::BYTE_SIZE;

/// A transaction ends in a signature of all after its stamp. So there are only 256 to make, and the
/// load spends no time on signing. Nodes still check each one anew.
pub(super) struct Signatures {
    key: VerifyingKey,
    /// By the byte that fills the transaction.
    made: Vec<[u8; SIGNATURE_BYTES]>,
    size: usize,
}

impl Signatures {
    pub(super) fn new(size: usize) -> Self {
        let key = SigningKey::from_bytes(&[1; 32]);
        let sign = |fill| {
            key.sign(&vec![fill; size - STAMP_BYTES - SIGNATURE_BYTES])
                .to_bytes()
        };
        Self {
            key: key.verifying_key(),
            made: (0..=u8::MAX).map(sign).collect(),
            size,
        }
    }

    /// Signs the transaction that ends `buffer`.
    pub(super) fn put_on(&self, buffer: &mut [u8], fill: u8) {
        let start = buffer.len() - SIGNATURE_BYTES;
        buffer[start..].copy_from_slice(&self.made[usize::from(fill)]);
    }

    pub(super) fn accepts(&self, transaction: &[u8]) -> bool {
        let parts = transaction
            .get(STAMP_BYTES..)
            .and_then(<[u8]>::split_last_chunk);
        parts.is_some_and(|(body, signature)| {
            self.key
                .verify_strict(body, &Signature::from_bytes(signature))
                .is_ok()
        })
    }

    /// The checks that all cores together make in a second.
    pub(super) fn checks_per_s(&self, duration: Duration) -> f64 {
        let mut transaction = vec![7; self.size];
        self.put_on(&mut transaction, 7);
        let (started, cores) = (Instant::now(), std::thread::available_parallelism());
        let count = || {
            let checks =
                std::iter::repeat_with(|| black_box(self.accepts(black_box(&transaction))));
            checks
                .take_while(|&holds| holds && started.elapsed() < duration)
                .count()
        };
        let checks: usize = std::thread::scope(|scope| {
            let threads: Vec<_> = (0..cores.map_or(1, NonZero::get))
                .map(|_| scope.spawn(count))
                .collect();
            threads
                .into_iter()
                .filter_map(|thread| thread.join().ok())
                .sum()
        });
        checks as f64 / started.elapsed().as_secs_f64()
    }
}
