use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;

const TWO: Option<NonZeroUsize> = NonZeroUsize::new(2);

#[test]
fn a_result_that_is_overtaken_still_comes_first() {
    let (meeting, mut results) = (Barrier::new(2), Vec::new());
    let work = |input| {
        if input == 0 || input == 9 {
            meeting.wait();
        }
        input
    };
    let take = |result| {
        results.push(result);
        ControlFlow::Continue(())
    };
    run_in_order(0..2000, TWO, work, take).unwrap();
    assert!(results.into_iter().eq(0..2000));
}

#[test]
fn a_break_ends_endless_work() {
    let done = AtomicUsize::new(0);
    let work = |_: u64| done.fetch_add(1, Ordering::Relaxed);
    run_in_order(0.., TWO, work, |_| ControlFlow::Break(())).unwrap();
    assert!((1..=2 * MAX_AHEAD).contains(&done.into_inner()));
}

#[test]
#[should_panic = "a scoped thread panicked"]
fn a_panic_is_not_taken_for_the_end_of_the_work() {
    _ = run_in_order(0..9, TWO, |n| assert_ne!(n, 5), ControlFlow::Continue);
}
