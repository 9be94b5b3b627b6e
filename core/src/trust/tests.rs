//! The core's own searches, against trying every set.

use alloc::format;
use alloc::vec::Vec;

use fastrand::Rng;

use super::{Formula, NodeId, NodeSet, Trust, Weakening};

fn random_formula(size: u16, depth: u8, rng: &mut Rng) -> Formula {
    loop {
        let nodes = Vec::from_iter(
            (0..size)
                .map(NodeId)
                .filter(|_| rng.u8(..=depth * 4) > 0 || rng.bool()),
        );
        let inner =
            Vec::from_iter((0..rng.u8(..=depth * 2)).map(|_| random_formula(size, depth - 1, rng)));
        let width = nodes.len() + inner.len();
        if let Ok(formula) = Formula::nested(width.saturating_sub(rng.usize(..3)), nodes, inner) {
            return formula;
        }
    }
}

fn system(formulas: &[Formula]) -> Trust {
    let rows = formulas.iter().enumerate();
    Trust::new(rows.map(|(n, formula)| (format!("n{n}"), formula.clone()))).unwrap()
}

fn all_sets(trust: &Trust) -> Vec<NodeSet> {
    let set = |bits: u32| {
        trust
            .nodes()
            .iter()
            .filter(|n| bits >> n.0 & 1 == 1)
            .collect()
    };
    (0..1 << trust.size()).map(set).collect()
}

fn min_intersection(trust: &Trust, among: &NodeSet) -> usize {
    let mut quorums = all_sets(trust);
    quorums.retain(|set| among.iter().any(|node| trust.formula(node).is_quorum(set)));
    let shared = quorums
        .iter()
        .flat_map(|a| quorums.iter().map(|b| a.count_common(b)));
    shared.min().unwrap()
}

#[test]
fn the_searches_agree_with_trying_every_set() {
    let (mut rng, mut seen) = (Rng::with_seed(3), [0; 3]);
    for _ in 0..3000 {
        let size = rng.u16(3..7);
        let common = random_formula(size, 1, &mut rng);
        let draw = |_| match rng.u8(..4) {
            0 => random_formula(size, 1, &mut rng),
            _ => common.clone(),
        };
        let mut formulas = Vec::from_iter((0..size).map(draw));
        let old = system(&formulas);
        let is_admissible = min_intersection(&old, old.nodes()) > 0;
        assert_eq!(old.clone().admit().is_ok(), is_admissible, "{old:?}");

        let node = old.top_tier().iter().next().unwrap();
        formulas[node.index()] = random_formula(size, 1, &mut rng);
        let new = system(&formulas);
        if !is_admissible
            || new.clone().admit().is_err()
            || !new.top_tier().is_subset(old.top_tier())
        {
            continue;
        }
        let is_lower = |among: fn(&Trust) -> &NodeSet| {
            min_intersection(&new, among(&new)) < min_intersection(&old, among(&old))
        };
        let suffices =
            |trust: &Trust, set: &NodeSet| set.iter().all(|n| trust.formula(n).is_quorum(set));
        let is_new = |set: &NodeSet| suffices(&new, set) && !suffices(&old, set);
        let (kind, expected) = if is_lower(Trust::nodes) || is_lower(Trust::top_tier) {
            (0, Some(Weakening::Intersection))
        } else if all_sets(&old).iter().any(is_new) {
            (1, Some(Weakening::SelfSufficientSet))
        } else {
            (2, None)
        };
        assert_eq!(old.weakening(&new, node), expected, "{old:?} {new:?}");
        seen[kind] += 1;
    }
    assert!(seen.iter().all(|&count| count > 20), "{seen:?}");
}

#[test]
fn large_thresholds_and_organisations_are_decided() {
    let flat = |threshold| Formula::of(threshold, (0..100).map(NodeId)).unwrap();
    let organisations = |threshold| {
        let one = |n: u16| Formula::of(2, (3 * n..3 * n + 3).map(NodeId)).unwrap();
        Formula::nested(threshold, [], (0..7).map(one)).unwrap()
    };
    for (size, [weak, usual, strong]) in [
        (100, [66, 67, 68].map(flat)),
        (21, [4, 5, 6].map(organisations)),
    ] {
        let with = |own: &Formula| {
            let mut formulas = alloc::vec![usual.clone(); size];
            formulas[0] = own.clone();
            system(&formulas)
        };
        let verdict = |from, to| with(from).weakening(&with(to), NodeId(0));
        assert_eq!(verdict(&usual, &weak), Some(Weakening::Intersection));
        assert_eq!(verdict(&usual, &strong), None);
        assert_eq!(verdict(&strong, &usual), Some(Weakening::SelfSufficientSet));
    }
}
