//! What a new connection begins with.

use super::*;
use crate::transport::Lane;

/// The sizes of what is sent again, after one frame a second.
fn sent_again(sizes: &[usize], had_link: bool) -> Vec<usize> {
    let (mut backlog, start) = (Backlog::default(), Instant::now());
    let at = |seconds| start + Duration::from_secs(seconds);
    for (second, &size) in (0..).zip(sizes) {
        backlog.push(
            at(second),
            &Frame::new(Lane::Bulk, [Default::default(), vec![0; size].into()]),
        );
    }
    let frames = backlog.for_new_connection(at(sizes.len() as u64), had_link);
    frames.map(Frame::len).collect()
}

#[test]
fn it_keeps_what_fits_of_the_last_seconds() {
    assert_eq!(sent_again(&[1, 2, 3, 4, 5], false), [3, 4, 5]);
    assert_eq!(sent_again(&[1, MAX_BYTES, 3], true), [3]);
    assert_eq!(sent_again(&[1, MAX_BYTES, 3], false), [0; 0]);
}
