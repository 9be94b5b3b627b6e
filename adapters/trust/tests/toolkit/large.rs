//! Systems whose figures follow from counting, at sizes that no plain search reaches.

use std::cell::RefCell;
use std::ops::Range;
use std::time::Duration;

use kith_core::trust::{Formula, NodeId, NodeSet, Trust};
use kith_trust::{Analysis, Effort, admit};

use crate::support::{Figures, figures};

fn of(threshold: usize, nodes: Range<u16>) -> Formula {
    Formula::of(threshold, nodes.map(NodeId)).unwrap()
}

/// `threshold` of the organisations in `range`, each two of three nodes.
fn organisations(threshold: usize, range: Range<u16>) -> Formula {
    Formula::nested(threshold, [], range.map(|org| of(2, 3 * org..3 * org + 3))).unwrap()
}

fn system(size: u16, formula: impl Fn(u16) -> Formula) -> Trust {
    Trust::new((0..size).map(|node| (format!("n{node}"), formula(node)))).unwrap()
}

#[track_caller]
fn assert_figures(
    trust: &Trust,
    [min_quorum, min_intersection, min_halting]: [usize; 3],
    b3: bool,
) {
    assert_eq!(
        figures(trust),
        Figures {
            min_quorum,
            min_intersection,
            min_halting,
            b3
        }
    );
    assert_eq!(admit(trust.clone()).is_ok(), min_intersection > 0);
}

#[test]
fn thresholds() {
    assert_figures(&Trust::symmetric(100).unwrap(), [67, 34, 34], true);
    assert_figures(&Trust::symmetric(1000).unwrap(), [667, 334, 334], true);
    assert_figures(&system(1000, |_| of(666, 0..1000)), [666, 332, 335], false);
    assert_figures(&system(1000, |_| of(500, 0..1000)), [500, 0, 501], false);
}

#[test]
fn a_different_threshold_for_each_node() {
    let others = |node| Formula::of(200, (0..300).filter(|&n| n != node).map(NodeId)).unwrap();
    // Two nodes both name 298 others, which three sets of 99 cannot cover.
    assert_figures(&system(300, others), [200, 100, 100], true);
}

#[test]
fn two_overlapping_lists() {
    let lists = |node| {
        if node < 35 {
            of(28, 0..35)
        } else {
            of(28, 5..40)
        }
    };
    assert_figures(&system(40, lists), [28, 16, 8], true);
    let lists = |node| {
        if node < 500 {
            of(640, 0..800)
        } else {
            of(640, 200..1000)
        }
    };
    assert_figures(&system(1000, lists), [640, 280, 161], true);
}

#[test]
fn two_separate_networks_must_each_be_halted() {
    let halves = |node| {
        if node < 500 {
            of(400, 0..500)
        } else {
            of(400, 500..1000)
        }
    };
    assert_figures(&system(1000, halves), [400, 0, 202], false);
}

#[test]
fn hundreds_of_organisations() {
    assert_figures(
        &system(999, |_| organisations(223, 0..333)),
        [446, 113, 222],
        false,
    );
    let two_views = |node| organisations(240, if node < 500 { 0..300 } else { 33..333 });
    assert_figures(&system(999, two_views), [480, 147, 122], false);
}

#[test]
fn organisations_beside_a_flat_threshold() {
    let mixed = |node| {
        if node < 150 {
            organisations(90, 0..100)
        } else {
            of(201, 0..300)
        }
    };
    assert_figures(&system(300, mixed), [180, 80, 22], false);
}

#[test]
fn each_node_needs_itself_as_well() {
    let with_itself = |node, shared| Formula::nested(2, [NodeId(node)], [shared]).unwrap();
    assert_figures(
        &system(400, |node| with_itself(node, of(267, 0..400))),
        [267, 134, 134],
        true,
    );
    assert_figures(
        &system(99, |node| with_itself(node, organisations(23, 0..33))),
        [46, 13, 22],
        false,
    );
}

#[test]
fn hundreds_of_quorums_spelt_out() {
    let nine_of_13 = (0u16..1 << 13)
        .filter(|mask| mask.count_ones() == 9)
        .map(|mask| {
            Formula::of(9, (0..13).filter(|node| mask >> node & 1 == 1).map(NodeId)).unwrap()
        });
    let formula = Formula::nested(1, [], nine_of_13).unwrap();
    assert_figures(&system(13, |_| formula.clone()), [9, 5, 5], true);
}

#[test]
fn no_time_gives_no_figure() {
    let effort = Effort::default().time_limit(Duration::ZERO);
    let analysis = Analysis::of(
        &Trust::symmetric(4).unwrap(),
        &NodeSet::of(NodeId(0)),
        effort,
    );
    assert!(analysis.disjoint.is_err() && analysis.outage.split.is_err());
    assert!(analysis.smallest_quorum.is_err() && analysis.smallest_intersection.is_err());
    assert!(analysis.halting.is_err() && analysis.b3_violation.is_err());
    assert_eq!(analysis.outage.guild.len(), 3);
}

#[test]
fn the_limit_interrupts_the_solver() {
    // The rows of a grid against its columns: a counting argument with no part in common.
    let line =
        |start: u16, step: u16| Formula::of(21, (0..30).map(|i| NodeId(start + i * step))).unwrap();
    let rows = Formula::nested(24, [], (0..30).map(|row| line(30 * row, 1))).unwrap();
    let columns = Formula::nested(24, [], (0..30).map(|column| line(column, 30))).unwrap();
    let trust = system(900, |node| {
        if node % 2 == 0 {
            rows.clone()
        } else {
            columns.clone()
        }
    });
    let tasks = RefCell::new(Vec::new());
    let listener = |progress: kith_trust::Progress| tasks.borrow_mut().push(progress.task);
    let effort = Effort::default()
        .time_limit(Duration::from_millis(500))
        .on_progress(&listener);
    assert!(
        Analysis::of(&trust, &NodeSet::new(), effort)
            .smallest_intersection
            .is_err()
    );
    assert!(tasks.borrow().contains(&"disjoint quorums"));
}
