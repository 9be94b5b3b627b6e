use alloc::vec::Vec;

use super::*;
use crate::{NodeSet, Slot};

const DAY_MS: i64 = 86_400_000;

/// A node that is told of commits, each with one vertex of each of three authors.
struct Scene {
    clocks: Clocks,
    elapsed_ms: i64,
    round: u64,
}

impl Scene {
    fn new() -> Self {
        Self {
            clocks: Clocks::default(),
            elapsed_ms: 0,
            round: 10,
        }
    }

    fn true_ms(&self, offset_ms: i64) -> u64 {
        (1000 * DAY_MS + self.elapsed_ms + offset_ms) as u64
    }

    fn vertex(&self, round: u64, author: u16, offset_ms: i64) -> Vertex {
        let (slot, time_ms) = (
            Slot::new(Round(round), NodeId(author)),
            self.true_ms(offset_ms),
        );
        let transactions = (author == 0).then_some(&b"pay"[..]).into_iter();
        Vertex::with_notices(
            slot,
            NodeSet::new(),
            Vec::new(),
            Some(time_ms),
            Vec::new(),
            transactions,
        )
    }

    fn tell(&mut self, vertices: &[Vertex], time_ms: u64, own_ms: i64) {
        let now = Micros(millis(self.elapsed_ms as u64));
        self.clocks
            .note(vertices, time_ms, now, self.true_ms(own_ms));
        self.round += 1;
    }

    /// Each offset is from the true time. The first author's clock dates the commit.
    fn commit(&mut self, pause_ms: i64, own_ms: i64, authors_ms: [i64; 3]) -> ClockStatus {
        self.elapsed_ms += pause_ms;
        let vertices = [0, 1, 2].map(|a| self.vertex(self.round, a, authors_ms[usize::from(a)]));
        self.tell(&vertices, self.true_ms(authors_ms[0]), own_ms);
        self.clocks.status()
    }

    fn assert_quiet(&self) {
        let status = self.clocks.status();
        let mut offsets = status.author_offsets_ms.values().chain(&status.offset_ms);
        assert!(
            !status.stands_still && !offsets.any(|&ms| ClockStatus::is_far(ms)),
            "{status:?}"
        );
    }
}

#[test]
fn a_clock_that_is_off_either_way_is_told_until_it_is_set_right() {
    for (off_ms, pause_ms) in [(DAY_MS, 2000), (-DAY_MS, 2000), (60_000, 600_000)] {
        let mut scene = Scene::new();
        scene.commit(0, off_ms, [0, 0, -off_ms]);
        let status = scene.commit(pause_ms, off_ms, [0, 0, -off_ms]);
        assert_eq!(status.offset_ms, Some(off_ms));
        assert!(status.author_offsets_ms.into_values().eq([0, 0, -off_ms]));
        scene.commit(10, 0, [0; 3]);
        scene.assert_quiet();
    }
}

#[test]
fn old_commits_blame_no_clock() {
    let mut scene = Scene::new();
    // A few come at once, and many while the node knows that it is catching up.
    for (pause_ms, is_catching_up) in [(10, false), (250, true)] {
        for _ in 0..100 {
            scene.commit(pause_ms, 0, [-DAY_MS, -DAY_MS, DAY_MS]);
            scene.assert_quiet();
            if is_catching_up {
                scene.clocks.doubt();
            }
        }
        assert_eq!(scene.commit(DAY_MS, 0, [0; 3]).offset_ms, Some(0));
    }
}

#[test]
fn vertices_that_have_waited_through_a_rest_blame_no_clock() {
    let mut scene = Scene::new();
    for is_dated_before_the_rest in [true, true, true, false, false, false] {
        scene.elapsed_ms += DAY_MS;
        let old = scene.vertex(scene.round - 1, 1, -DAY_MS);
        let vertices = [old, scene.vertex(scene.round, 0, 0)];
        let dating = &vertices[usize::from(!is_dated_before_the_rest)];
        scene.tell(&vertices, dating.time_ms().unwrap(), 0);
        scene.assert_quiet();
    }
}

#[test]
fn time_that_stands_still_through_commits_is_told_until_it_moves() {
    let mut scene = Scene::new();
    let time_ms = scene.true_ms(DAY_MS);
    for commits in 0..30 {
        scene.tell(&[scene.vertex(scene.round, 0, 0)], time_ms, 0);
        assert_eq!(scene.clocks.status().stands_still, commits >= 20);
        scene.elapsed_ms += 100;
    }
    assert!(!scene.commit(DAY_MS, 0, [0; 3]).stands_still);
}

#[test]
fn a_liars_clock_overflows_nothing() {
    assert_eq!(
        [difference(u64::MAX, 1), difference(1, u64::MAX)],
        [i64::MAX, i64::MIN]
    );
    assert!(ClockStatus::is_far(i64::MIN));
}
