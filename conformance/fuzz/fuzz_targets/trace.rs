//! No part makes reading, replaying or drawing panic, even one whose checksums hold.

#![no_main]

use std::io;

use kith_trace::{Compare, Trace, check_agreement};

/// Gives each frame the checksums that fit it, so that mutations get past them.
fn reseal(part: &mut [u8]) -> Option<()> {
    let mut rest = part.get_mut(8..)?;
    loop {
        let (head, after) = rest.split_first_chunk_mut::<12>()?;
        let length = (u32::from_le_bytes(*head.first_chunk()?) as usize).min(after.len());
        let (body, after) = after.split_at_mut(length);
        head[..4].copy_from_slice(&(length as u32).to_le_bytes());
        head[4..8].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        let checksum = crc32fast::hash(&head[..8]);
        head[8..].copy_from_slice(&checksum.to_le_bytes());
        rest = after;
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let raw = Trace::from_parts("raw", [bytes.to_vec()]);
    let mut part = bytes.to_vec();
    reseal(&mut part);
    let trace = Trace::from_parts("resealed", [part]).with_max_stand_in_bytes(16 << 20);
    let _ = trace.replay(Compare::Outputs);
    let drawn = trace.write_page(None, io::sink());
    assert_eq!(trace.write_events(io::sink()).is_ok(), drawn.is_ok());
    let _ = check_agreement(&[trace, raw]);
});
