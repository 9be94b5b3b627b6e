//! SIGKILL at many points of a change.

use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::operators::FOUNDERS;
use crate::KITH;
use crate::net::Net;

const VISITOR: usize = 4;
const ALL: &[usize] = &[0, 1, 2, 3, VISITOR];
const VICTIMS: [&[usize]; 7] = [ALL, &[2], &[0, 1], ALL, &[VISITOR], &[0], &[1, 2, 3]];

/// The kinds take turns. Between them they have every stage that a change can have.
#[derive(Clone, Copy)]
enum Kind {
    Admission,
    NewKey,
    Removal,
}

/// Who is killed, and how long after the last command has been started.
type Blow<'a> = (&'a [usize], Duration);

/// Returns how long the change took, and whether the blow fell before it had passed.
fn change(net: &mut Net, kind: Kind, (victims, delay): Blow) -> (Duration, bool) {
    let members = if matches!(kind, Kind::Removal) {
        &FOUNDERS
    } else {
        ALL
    };
    let (epoch, trust, card) = (
        net.epoch(0),
        net.trust_among(members),
        net.field(VISITOR, "card").to_owned(),
    );
    let (command, args, early, last): (_, &[&str], &[usize], _) = match kind {
        Kind::Admission => ("approve", &[&trust, &card, "--yes"], &[0, 1], 2),
        Kind::NewKey => ("change", &["--new-key"], &[], 2),
        Kind::Removal => ("approve", &[&trust, "--yes"], &[0, 1, 3], 2),
    };
    early.iter().for_each(|&node| drop(net.approve(node, args)));
    let mut settling = Command::new(KITH);
    settling
        .args(net.call(command, last, args))
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let (started, mut settling) = (Instant::now(), settling.spawn().unwrap());
    sleep(delay);
    let is_midway = net.epoch(last) == epoch;
    net.kill(victims.iter().copied());
    net.start(victims.iter().copied());
    // Only a command that was cut off is given again. The approvals before it must have lasted.
    if !settling.wait().unwrap().success() {
        assert!(victims.contains(&last));
        crate::json_of(&net.call(command, last, args));
    }
    if matches!(kind, Kind::Admission) {
        net.approve(3, args);
    }
    net.await_voters(members, epoch + 1);
    let took = started.elapsed();
    net.await_voters(members, net.epoch(last));
    if matches!(kind, Kind::Removal) {
        net.await_standing(VISITOR, "left");
    }
    (took, is_midway)
}

/// Each kind of change is hit at `points` moments, spread over the time that it takes undisturbed.
fn assert_nothing_is_lost(points: u32) {
    let mut net = Net::found();
    net.keygen("e");
    net.join_to(
        VISITOR,
        &net.export(0),
        &["--quorums", &net.formula_over(ALL)],
    );
    net.start([VISITOR]);
    let load = net.load(ALL);
    let kinds = [Kind::Admission, Kind::NewKey, Kind::Removal];
    let durations = kinds.map(|kind| change(&mut net, kind, (&[], Duration::ZERO)).0);
    let (mut victims, mut midway) = (VICTIMS.into_iter().cycle(), 0);
    for point in 0..points {
        for (kind, duration) in kinds.into_iter().zip(durations) {
            let delay = duration * (2 * point + 1) / (2 * points);
            load.await_more(10);
            midway += u32::from(change(&mut net, kind, (victims.next().unwrap(), delay)).1);
        }
    }
    let (accepted, returned) = (load.stop(), net.returned(VISITOR));
    net.assert_each_once(&FOUNDERS, &accepted, &returned);
    println!(
        "changes of {durations:.0?}; {midway} of {} blows fell midway; {} transactions, {} returned; epoch {}",
        3 * points,
        accepted.len(),
        returned.len(),
        net.epoch(0)
    );
    assert!(midway > 0);
}

#[test]
fn sigkill_during_a_change_loses_nothing() {
    assert_nothing_is_lost(2);
}

#[test]
#[ignore = "runs for minutes"]
fn sigkill_at_ninety_points_of_changes_loses_nothing() {
    assert_nothing_is_lost(30);
}
