//! Every cut replays up to the cut, and every changed byte is found.

use kith_trace::{Compare, Error, Trace};

const PART: &[u8] = include_bytes!("../../traces/broadcast/00000000.trace");

/// Where each frame begins, and where the last one ends.
fn frames(part: &[u8]) -> Vec<usize> {
    let next =
        |&at: &usize| Some(at + 12 + u32::from_le_bytes(*part[at..].first_chunk()?) as usize);
    std::iter::successors(Some(8), next).collect()
}

#[test]
fn a_part_cut_anywhere_replays_its_whole_frames() {
    let frames = frames(PART);
    let replay = |bytes: Vec<u8>| Trace::from_parts("cut", [bytes]).replay(Compare::Actions);
    assert!(frames.len() > 3);
    for length in 0..PART.len() {
        let result = replay(PART[..length].to_vec());
        if length < frames[1] {
            assert!(matches!(result, Err(Error::Empty(_))), "{length}");
            continue;
        }
        let (report, whole) = (
            result.unwrap(),
            *frames.iter().rfind(|&&at| at <= length).unwrap(),
        );
        assert_eq!(report.divergence, None);
        assert_eq!(report.breaks[0].cut_at, Some(whole as u64));
        assert_eq!(report.events > 0, whole > frames[1]);
        let zero_filled = [&PART[..whole], &vec![0; length - whole]].concat();
        assert_eq!(replay(zero_filled).unwrap(), report);
    }
}

#[test]
fn a_changed_byte_is_reported_with_its_frame() {
    let frames = frames(PART);
    for place in 8..PART.len() {
        let mut bytes = PART.to_vec();
        bytes[place] ^= 1 << (place % 8);
        let frame = *frames.iter().rfind(|&&at| at <= place).unwrap() as u64;
        let result = Trace::from_parts("damaged", [bytes]).replay(Compare::Actions);
        assert!(
            matches!(result, Err(Error::Damaged { offset, .. }) if offset == frame),
            "{place}: {result:?}"
        );
    }
}

#[test]
fn replay_goes_on_after_a_part_that_was_cut() {
    let whole = Trace::from_parts("whole", [PART]).replay(Compare::Actions);
    let parts = [&PART[..3], &PART[..frames(PART)[1] + 5], PART];
    let report = Trace::from_parts("crashes", parts).replay(Compare::Actions);
    let report = report.unwrap();
    assert_eq!(
        (report.breaks.len(), report.events),
        (2, whole.unwrap().events)
    );
}

#[test]
fn parts_of_two_machines_are_no_trace() {
    let gather = include_bytes!("../../traces/gather/00000000.trace");
    let result = Trace::from_parts("mixed", [PART, gather]).replay(Compare::Actions);
    assert!(matches!(result, Err(Error::Unrelated(..))));
}
