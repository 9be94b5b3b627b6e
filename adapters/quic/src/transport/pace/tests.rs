//! How long a slow frame counts.

use super::*;

#[test]
fn a_slow_frame_counts_while_it_is_read_and_for_a_while_after() {
    let (mut pace, start) = (Pace::default(), Instant::now());
    let at = |millis| start + Duration::from_millis(millis);
    pace.begin(at(0));
    assert_eq!(pace.frame_time(at(60)).as_millis(), 60);
    pace.end(at(100));
    pace.begin(at(200));
    pace.end(at(201));
    assert_eq!(pace.frame_time(at(499)).as_millis(), 100);
    assert_eq!(pace.frame_time(at(500)).as_millis(), 0);
}
