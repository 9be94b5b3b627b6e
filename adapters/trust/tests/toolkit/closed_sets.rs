//! Stellar's question: whether every two closed sets share a node.

use std::ops::Range;

use fastrand::Rng;
use kith_core::trust::{Formula, NodeId, NodeSet, Trust};
use kith_trust::{Analysis, Effort, TrustFile};

use crate::brute_force::Oracle;
use crate::support::assert_closed_and_disjoint;

/// Whether `trust` is admissible, and whether its closed sets intersect.
fn verdicts(trust: &Trust) -> [bool; 2] {
    let analysis = Analysis::of(trust, &NodeSet::new(), Effort::default());
    let disjoint = analysis.disjoint_closed_sets.unwrap();
    if let Some(sets) = &disjoint {
        assert_closed_and_disjoint(trust, sets);
    }
    [analysis.disjoint.unwrap().is_none(), disjoint.is_none()]
}

/// A few peers with a threshold near half, as on networks where the two notions part.
fn slices(rng: &mut Rng, size: u16, depth: usize) -> Formula {
    let count = rng.usize(1..=usize::from(size).min(6));
    let nodes = rng.choose_multiple((0..size).map(NodeId), count);
    let inner: Vec<_> = (0..rng.usize(..depth))
        .map(|_| slices(rng, size, depth - 1))
        .collect();
    let width = count + inner.len();
    let threshold = rng.usize(width.div_ceil(3)..=width / 2 + 1);
    Formula::nested(threshold, nodes, inner).unwrap()
}

fn compare_many(seeds: Range<u64>) {
    let (mut only_for_stellar, mut split) = (0, 0);
    for seed in seeds.clone() {
        let mut rng = Rng::with_seed(seed);
        let (size, depth, shares) = (rng.u16(3..=11), rng.usize(1..=3), rng.bool());
        let mut formula = slices(&mut rng, size, depth);
        let nodes = (0..size).map(|node| {
            if !shares || rng.u8(..3) == 0 {
                formula = slices(&mut rng, size, depth);
            }
            (format!("n{node}"), formula.clone())
        });
        let trust = Trust::new(nodes).unwrap();
        let [admissible, intersect] = verdicts(&trust);
        assert_eq!(
            intersect,
            Oracle::new(&trust).closed_sets_intersect(),
            "seed {seed}\n{}",
            TrustFile::from(trust.clone()).to_toml()
        );
        only_for_stellar += u64::from(intersect && !admissible);
        split += u64::from(!intersect);
    }
    let tenth = (seeds.end - seeds.start) / 10;
    assert!(
        only_for_stellar > tenth && split > tenth,
        "{only_for_stellar} sound for Stellar alone, {split} split"
    );
}

#[test]
fn the_answer_matches_brute_force() {
    compare_many(0..3000);
}

#[test]
#[ignore = "takes minutes: cargo test -p kith-trust -- --ignored"]
fn the_answer_matches_brute_force_on_many_more_systems() {
    compare_many(3000..100_000);
}

#[test]
fn counting_settles_large_systems() {
    for (threshold, intersect) in [(50, true), (49, false)] {
        let nodes = (0..100).map(|node| {
            let others = (0..100).filter(|&other| other != node).map(NodeId);
            (format!("n{node}"), Formula::of(threshold, others).unwrap())
        });
        // A closed set has one node more than the threshold.
        assert_eq!(verdicts(&Trust::new(nodes).unwrap()), [false, intersect]);
    }
}
