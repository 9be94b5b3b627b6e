//! Which losses count as congestion.

use super::*;

const FAR: Duration = Duration::from_millis(200);

/// How many of 100,000 datagrams are lost and taken for congestion.
fn alarms(loss: f64, round_trip: Duration) -> usize {
    let (mut path, mut random) = (Path::new(), fastrand::Rng::with_seed(1));
    let is_alarm = |_: &u32| {
        let is_lost = random.f64() < loss;
        if !is_lost {
            path.note_delivery(1400, round_trip, FAR);
        }
        is_lost && path.note_loss(1400)
    };
    (0..100_000).filter(is_alarm).count()
}

#[test]
fn a_loss_is_congestion_if_there_are_many_or_the_delay_has_grown() {
    assert_eq!(alarms(0.01, FAR + FAR / 10), 0);
    assert!(alarms(0.01, FAR + FAR / 2) > 900);
    assert!(alarms(0.06, FAR) > 5000);
}

#[test]
fn a_mark_or_an_outage_shrinks_the_window_and_a_stray_loss_does_not() {
    let window_after = |is_persistent, lost_bytes| {
        let now = Instant::now();
        let mut controller = Arc::new(Factory).build(now, 1400);
        controller.on_congestion_event(now, now, is_persistent, lost_bytes);
        controller.window()
    };
    assert_eq!(window_after(false, 1400), INITIAL_WINDOW_BYTES);
    for (is_persistent, lost_bytes) in [(false, 0), (true, 1400), (false, 100_000)] {
        assert!(window_after(is_persistent, lost_bytes) < INITIAL_WINDOW_BYTES);
    }
}
