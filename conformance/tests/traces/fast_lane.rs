//! What a trace shows of the fast lane, and that it replays.

use kith_conformance::{Behaviour, NetworkKind, Scenario};
use kith_core::NodeId;
use kith_core::ordering::Params;
use kith_trace::{Compare, Options, Trace};
use tempfile::tempdir;

use crate::support::{case, four, parts, record};

fn page(name: &str) -> String {
    let mut page = Vec::new();
    case(name).write_page(None, &mut page).unwrap();
    String::from_utf8(page).unwrap()
}

fn events(name: &str) -> String {
    let mut events = Vec::new();
    case(name).write_events(&mut events).unwrap();
    String::from_utf8(events).unwrap()
}

#[test]
fn a_healthy_run_shows_fronts_and_shortcuts_alone() {
    let summary = case("fast-lane").summarise().unwrap();
    assert!(summary.fronts == summary.replay.commits && summary.shortcuts > 0);
    assert!(summary.sat_out.is_empty() && summary.to_string().contains("fell back    never"));
    let page = page("fast-lane");
    assert!(
        page.contains("in the front of commit 0") && page.contains(r#"<rect class="shortcut""#)
    );
    assert!(
        !page.contains(r#"<circle class="benched""#) && !page.contains(r#"<rect class="fallback""#)
    );
    assert!(!case("ordering").summarise().unwrap().fast_lane);
}

#[test]
fn a_spoiled_front_shows_who_sits_out() {
    let summary = case("spoiled-front").summarise().unwrap();
    assert_eq!(summary.fronts + 1, summary.replay.commits);
    assert_eq!((summary.sat_out["n2"], summary.fall_backs), (1, 0));
    assert_eq!(summary.sitting_out, ["n2"]);
    assert!(page("spoiled-front").contains(r#"<circle class="benched""#));
    assert!(events("spoiled-front").contains(r#""node":"n2","type":"sits_out""#));
}

#[test]
fn a_fall_back_is_shown() {
    let summary = case("fall-back").summarise().unwrap();
    assert!(summary.fall_backs > 0 && summary.to_string().contains("on the coin in"));
    assert!(page("fall-back").contains(r#"<rect class="fallback""#));
    assert!(events("fall-back").contains(r#""type":"fell_back""#));
}

#[test]
fn a_restart_from_a_snapshot_keeps_the_roster() {
    let part = include_bytes!("../../traces/fast-restart/00000001.trace");
    let summary = Trace::from_parts("later", [&part[..]]).summarise().unwrap();
    assert_eq!((summary.restarts, summary.replay.divergence), (1, None));
    assert!(summary.fronts > 0 && summary.sat_out.is_empty());
    assert_eq!(summary.sitting_out, ["n2"]);
}

#[test]
fn each_part_replays_alone_under_attack_and_without_the_coins_secret() {
    let (mut later_parts, mut fall_backs) = (0, 0);
    let networks = [NetworkKind::Hostile, NetworkKind::Starving];
    for (seed, network) in (0..6).zip(networks.into_iter().cycle()) {
        let (dir, mut scenario) = (tempdir().unwrap(), Scenario::new(four()));
        (scenario.params, scenario.clock) = (Params::fast_lane(), seed < 4);
        (scenario.seed, scenario.network) = (seed, network);
        (scenario.params.horizon_rounds, scenario.restarts) = (16, network == NetworkKind::Hostile);
        scenario.add_fault(NodeId(3), Behaviour::AGAINST_FRONTS[seed as usize % 3]);
        let mut options = Options::for_simulation();
        options.max_bytes = 300_000;
        fall_backs += record(&scenario, dir.path(), &options).0.coverage["fall_backs"];
        for part in parts(&dir.path().join("n1")) {
            later_parts += u64::from(!part.ends_with("00000000.trace"));
            for compare in [Compare::Actions, Compare::Outputs] {
                let report = Trace::open(&part).unwrap().replay(compare).unwrap();
                assert_eq!(report.divergence, None, "seed {seed}, {compare:?}");
            }
        }
    }
    assert!(later_parts > 0 && fall_backs > 0);
}
