//! The commit rule alone, on DAGs written as text.

mod forks;
mod notation;
mod roster;

use std::format;
use std::prelude::rust_2024::*;

use notation::Fixture;

macro_rules! in_every_order {
    ($($name:ident),*) => {$(
        #[test]
        fn $name() {
            let fixture = Fixture::parse(include_str!(concat!("dags/", stringify!($name), ".dag")));
            let mut arrivals = fixture.arrivals.clone();
            for seed in 0..200 {
                assert_eq!(fixture.observer('a').watch(&arrivals), fixture.commits, "order {seed}");
                fastrand::Rng::with_seed(seed).shuffle(&mut arrivals);
            }
        }
    )*};
}

in_every_order!(
    healthy,
    latecomer,
    parts,
    parts_join,
    crashed_author,
    walk_back,
    coin,
    closed_coin,
    fixed_anchors,
    paper
);

#[test]
fn a_random_dag_gives_the_same_commits_in_every_order_of_arrival() {
    let mut failed_fronts = 0;
    for seed in 0..100 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut text = String::from("1: a b c d\n");
        for wave in 0..10 {
            text += &format!("coin: {wave}:{}\n", rng.char('a'..='d'));
        }
        let mut shunned = 'a';
        for round in 2..40 {
            // Leaving out the same node for a while is what makes anchors fail.
            if rng.u8(..4) == 0 {
                shunned = rng.char('a'..='e');
            }
            for author in 'a'..='d' {
                let left_out = if rng.u8(..8) == 0 {
                    rng.char('a'..='e')
                } else {
                    shunned
                };
                text += &format!("{round}: {author}:{}\n", "abcd".replace(left_out, ""));
            }
        }
        let fixture = Fixture::parse(&text);
        let mut arrivals = fixture.arrivals.clone();
        let commits = fixture.observer('a').watch(&arrivals);
        failed_fronts += commits
            .windows(2)
            .filter(|pair| pair[1].0 != pair[0].0.next())
            .count();
        for _ in 0..10 {
            rng.shuffle(&mut arrivals);
            assert_eq!(fixture.observer('b').watch(&arrivals), commits, "{text}");
        }
    }
    assert!(failed_fronts > 100, "{failed_fronts}");
}
