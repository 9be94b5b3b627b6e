//! When catching up is logged.

use super::*;

#[test]
fn only_a_catch_up_that_lasts_is_told() {
    let (mut news, start) = (CatchUpNews::default(), Instant::now());
    for (millis, is_catching_up, expected) in [
        (0, true, None),
        (900, false, None),
        (950, true, None),
        (1900, true, None),
        (1950, true, Some("catching up")),
        (3000, true, None),
        (3001, false, Some("caught up")),
        (9000, false, None),
    ] {
        let now = start + Duration::from_millis(millis);
        assert_eq!(news.update(is_catching_up, now), expected, "{millis}");
    }
}
