//! A rule that checks an Ed25519 signature in each transaction, and how fast that alone can go.

use std::hint::black_box;
use std::num::NonZero;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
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
        let signed_bytes = size - STAMP_BYTES - SIGNATURE_BYTES;
        let sign = |fill| key.sign(&vec![fill; signed_bytes]).to_bytes();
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
        let rest = transaction.get(STAMP_BYTES..).unwrap_or_default();
        let holds = |(body, signature)| {
            self.key
                .verify_strict(body, &Signature::from_bytes(signature))
        };
        rest.split_last_chunk()
            .is_some_and(|parts| holds(parts).is_ok())
    }

    /// The checks that all cores together make in a second.
    pub(super) fn checks_per_s(&self, duration: Duration) -> f64 {
        let mut transaction = vec![7; self.size];
        self.put_on(&mut transaction, 7);
        let (started, checks) = (Instant::now(), AtomicU64::new(0));
        let check = || {
            while started.elapsed() < duration && self.accepts(black_box(&transaction)) {
                checks.fetch_add(1, Ordering::Relaxed);
            }
        };
        thread::scope(|scope| {
            for _ in 0..thread::available_parallelism().map_or(1, NonZero::get) {
                scope.spawn(check);
            }
        });
        checks.into_inner() as f64 / started.elapsed().as_secs_f64()
    }
}
