//! Every figure, and the core's own tests of sets, against the definitions on all subsets.

use std::ops::{Range, RangeInclusive};

use fastrand::Rng;
use kith_core::trust::{Formula, NodeId, NodeSet, Trust};
use kith_trust::{Analysis, Effort, TrustFile, admit, is_safe};

use crate::random;
use crate::support::{Figures, common, figures, parse};

/// A set of nodes, one bit each.
type Mask = usize;

fn set(mask: Mask) -> NodeSet {
    bits(mask).map(|bit| NodeId(bit as u16)).collect()
}

fn bits(mask: Mask) -> impl Iterator<Item = usize> + Clone {
    (0..16).filter(move |bit| mask >> bit & 1 == 1)
}

fn size(mask: Mask) -> usize {
    mask.count_ones() as usize
}

fn satisfies(formula: &Formula, mask: Mask) -> bool {
    let nodes = formula
        .nodes()
        .iter()
        .filter(|node| mask >> node.0 & 1 == 1);
    let inner = formula
        .inner()
        .iter()
        .filter(|inner| satisfies(inner, mask));
    nodes.count() + inner.count() >= formula.threshold()
}

fn mentions(formula: &Formula) -> Mask {
    let nodes = formula.nodes().iter().map(|node| 1 << node.0);
    nodes
        .chain(formula.inner().iter().map(mentions))
        .fold(0, |all, mask| all | mask)
}

pub(crate) struct Oracle<'a> {
    trust: &'a Trust,
    all: Mask,
    /// For each distinct formula, whether each set is a quorum.
    is_quorum: Vec<Vec<bool>>,
    minimal_quorums: Vec<Vec<Mask>>,
    closed_sets: Vec<Mask>,
}

impl<'a> Oracle<'a> {
    pub(crate) fn new(trust: &'a Trust) -> Self {
        let all = (1 << trust.size()) - 1;
        let table = |formula| (0..=all).map(|mask| satisfies(formula, mask)).collect();
        let is_quorum: Vec<Vec<_>> = trust.formulas().iter().map(table).collect();
        let minimal = |table: &Vec<bool>| {
            (0..=all)
                .filter(|&q| table[q] && bits(q).all(|bit| !table[q ^ 1 << bit]))
                .collect()
        };
        let serves = |mask: Mask, bit| is_quorum[trust.formula_index(NodeId(bit as u16))][mask];
        Self {
            trust,
            all,
            minimal_quorums: is_quorum.iter().map(minimal).collect(),
            closed_sets: (1..=all)
                .filter(|&m| bits(m).all(|bit| serves(m, bit)))
                .collect(),
            is_quorum,
        }
    }

    /// Calls `visit` with two formulas of `members`, and what a quorum of each has in common.
    fn intersections(&self, members: Mask, mut visit: impl FnMut(usize, usize, Mask)) {
        let used = |f: &usize| {
            set(members)
                .iter()
                .any(|node| self.trust.formula_index(node) == *f)
        };
        for i in (0..self.is_quorum.len()).filter(used) {
            for j in (0..=i).filter(used) {
                for a in &self.minimal_quorums[i] {
                    self.minimal_quorums[j]
                        .iter()
                        .for_each(|b| visit(i, j, a & b));
                }
            }
        }
    }

    fn figures(&self) -> Figures {
        let (mut min_intersection, mut b3) = (usize::MAX, true);
        self.intersections(self.all, |i, j, both| {
            min_intersection = min_intersection.min(size(both));
            b3 &= !(self.is_quorum[i][self.all ^ both] && self.is_quorum[j][self.all ^ both]);
        });
        let halts = |crashed: &Mask| self.closed_sets.iter().all(|closed| closed & crashed != 0);
        Figures {
            min_quorum: self
                .minimal_quorums
                .iter()
                .flatten()
                .map(|&q| size(q))
                .min()
                .unwrap(),
            min_intersection,
            min_halting: (0..=self.all).filter(halts).map(size).min().unwrap(),
            b3,
        }
    }

    pub(crate) fn closed_sets_intersect(&self) -> bool {
        let meets_all = |a: &Mask| self.closed_sets.iter().all(|b| a & b != 0);
        self.closed_sets.iter().all(meets_all)
    }

    fn guild(&self, faulty: Mask) -> Mask {
        let correct = self
            .closed_sets
            .iter()
            .filter(|&closed| closed & faulty == 0);
        correct.fold(0, |guild, closed| guild | closed)
    }

    fn is_safe(&self, members: Mask, faulty: Mask) -> bool {
        let mut safe = true;
        self.intersections(members, |_, _, both| safe &= both & !faulty != 0);
        safe
    }

    /// The union of the least sets that name no node outside themselves.
    fn top_tier(&self) -> Mask {
        let named: Vec<_> = set(self.all)
            .iter()
            .map(|n| mentions(self.trust.formula(n)))
            .collect();
        let sealed: Vec<_> = (1..=self.all)
            .filter(|&m| bits(m).all(|bit| named[bit] & !m == 0))
            .collect();
        let least = |&&m: &&Mask| sealed.iter().all(|&other| other == m || other & !m != 0);
        sealed.iter().filter(least).fold(0, |top, mask| top | mask)
    }
}

/// Checks one system, and tells whether it is admissible, satisfies B3, and has an unsafe guild.
fn compare(seed: u64, sizes: RangeInclusive<usize>) -> [bool; 3] {
    let mut rng = Rng::with_seed(seed);
    let count = rng.usize(sizes);
    let trust = random::system(&mut rng, count);
    let toml = TrustFile::from(trust.clone()).to_toml();
    let case = format!("seed {seed}\n{toml}");
    assert_eq!(parse(&toml), trust, "{case}");

    let oracle = Oracle::new(&trust);
    let expected = oracle.figures();
    assert_eq!(figures(&trust), expected, "{case}");
    assert_eq!(trust.top_tier(), &set(oracle.top_tier()), "{case}");
    let admissible = expected.min_intersection > 0;
    assert_eq!(trust.clone().admit().is_ok(), admissible, "{case}");
    let refusal = admit(trust.clone()).err();
    let shared = refusal.map(|refusal| common(&trust, refusal.disjoint()).len());
    assert_eq!(shared, (!admissible).then_some(0), "{case}");

    for (index, formula) in trust.formulas().iter().enumerate() {
        for mask in (0..256).map(|n| {
            if count <= 8 {
                n & oracle.all
            } else {
                rng.usize(..=oracle.all)
            }
        }) {
            let meets_all = oracle.minimal_quorums[index].iter().all(|q| q & mask != 0);
            assert_eq!(
                formula.is_quorum(&set(mask)),
                oracle.is_quorum[index][mask],
                "{case}"
            );
            assert_eq!(formula.is_kernel(&set(mask)), meets_all, "{case}");
        }
    }

    let members = rng.usize(..=oracle.all);
    let faulty = (0..rng.usize(1..=3)).fold(0, |mask, _| mask | 1 << rng.usize(..count));
    assert_eq!(
        is_safe(&trust, &set(members), &set(faulty)),
        oracle.is_safe(members, faulty),
        "{case}"
    );
    let analysis = Analysis::of(&trust, &set(faulty), Effort::default());
    assert_eq!(
        analysis.disjoint_closed_sets.unwrap().is_none(),
        oracle.closed_sets_intersect(),
        "{case}"
    );
    let outage = analysis.outage;
    let (guild, correct) = (oracle.guild(faulty), oracle.all ^ faulty);
    assert_eq!(trust.guild(&set(faulty)), set(guild), "{case}");
    assert_eq!(outage.guild, set(guild), "{case}");
    let naive = set(correct)
        .iter()
        .filter(|&n| !satisfies(trust.formula(n), correct))
        .collect();
    assert_eq!(outage.naive, naive, "{case}");
    let split = outage.split.unwrap();
    assert_eq!(split.is_none(), oracle.is_safe(guild, faulty), "{case}");
    if let Some(pair) = &split {
        assert!(!expected.b3, "B3 promises a safe guild: {case}");
        assert!(common(&trust, pair).is_subset(&set(faulty)), "{case}");
        assert!(pair.iter().all(|q| outage.guild.contains(q.node)), "{case}");
    }
    [admissible, expected.b3, split.is_some()]
}

fn compare_many(seeds: Range<u64>, sizes: RangeInclusive<usize>) {
    let outcomes: Vec<_> = seeds.map(|seed| compare(seed, sizes.clone())).collect();
    for (index, what) in ["admissible", "B3", "unsafe guild"].iter().enumerate() {
        let share = 100 * outcomes.iter().filter(|outcome| outcome[index]).count() / outcomes.len();
        assert!(
            (10..=90).contains(&share),
            "{what} in {share}% of the systems"
        );
    }
}

#[test]
fn small_systems_match_the_definitions() {
    compare_many(0..3000, 1..=9);
}

#[test]
fn systems_beyond_the_plain_search_match_the_definitions() {
    compare_many(3000..3400, 11..=13);
}

#[test]
#[ignore = "takes minutes: cargo test -p kith-trust -- --ignored"]
fn many_more_systems_match_the_definitions() {
    compare_many(10_000..70_000, 4..=10);
    compare_many(70_000..74_000, 11..=13);
}

#[test]
fn fail_prone_sets_give_their_complements_as_quorums() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..300 {
        let sets: Vec<Mask> = (0..rng.usize(1..5))
            .map(|_| rng.usize(..63) & rng.usize(..64))
            .collect();
        let names = |&mask: &Mask| bits(mask).map(|bit| format!("n{bit}")).collect::<Vec<_>>();
        let lists: Vec<_> = sets.iter().map(names).collect();
        let nodes: String = (0..6)
            .map(|n| format!("nodes.n{n}.fail_prone = {lists:?}\n"))
            .collect();
        let trust = parse(&format!("version = 1\n{nodes}"));
        for mask in 0..64 {
            let holds_a_complement = sets.iter().any(|set| set | mask == 63);
            assert_eq!(
                trust.formulas()[0].is_quorum(&set(mask)),
                holds_a_complement,
                "{lists:?}"
            );
        }
    }
}
