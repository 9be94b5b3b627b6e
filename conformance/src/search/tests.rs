use kith_core::NodeId;

use super::*;

#[test]
fn the_sets_are_all_those_within_reach_that_have_at_most_one_fault() {
    let node = NodeId(0);
    let at = |delay| {
        [
            Choice::Slow { node, delay },
            Choice::Restart {
                node,
                actions: 1,
                delay,
            },
            Choice::Twin {
                node,
                audience: 1,
                delay,
            },
        ]
    };
    let menu: Vec<_> = (0..4).flat_map(at).collect();
    let search = Search::new(Params::fast_lane(), 3);
    for size in 1..=3 {
        let subsets = (0..1_u32 << menu.len()).filter(|mask| mask.count_ones() as usize == size);
        let subset = |mask: u32| {
            Vec::from_iter(
                (0..menu.len())
                    .filter(|bit| mask >> bit & 1 == 1)
                    .map(|bit| menu[bit]),
            )
        };
        let expected: HashSet<_> = subsets
            .map(subset)
            .filter(|set| set[size - 1].delay() - set[0].delay() <= 1)
            .filter(|set| set.iter().filter(|choice| choice.is_fault()).count() <= 1)
            .collect();
        let found = Vec::from_iter(search.sets(&menu, Vec::new(), size));
        assert_eq!(found.len(), expected.len());
        assert_eq!(HashSet::from_iter(found), expected);
    }
}
