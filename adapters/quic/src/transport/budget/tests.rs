//! How reading slows down and drops.

use tokio::time::Instant;

use super::*;

#[tokio::test(start_paused = true)]
async fn a_flood_of_frames_is_read_at_the_rate() {
    let (budget, started) = (Budget::new(1000, 1000, 100), Instant::now());
    for _ in 0..600 {
        assert!(budget.admit(1).await.is_some());
    }
    // The first second's worth is a burst.
    assert_eq!(started.elapsed().as_secs(), 5);
}

#[tokio::test(start_paused = true)]
async fn reading_pauses_once_then_fills_the_reserve_and_then_drops() {
    let (budget, started) = (Budget::new(1000, 3000, 1000), Instant::now());
    let mut held = Vec::new();
    for _ in 0..10 {
        held.extend(budget.admit(1000 - FRAME_OVERHEAD_BYTES).await);
    }
    assert_eq!((held.len(), started.elapsed()), (4, LONGEST_PAUSE));
    held.clear();
    assert!(budget.admit(1 << 20).await.is_some());
}
