//! What the node remembers of its links.

use super::*;
use crate::trust::Trust;

#[test]
fn a_submission_counts_once_however_late_it_is_repeated() {
    let (mut links, key) = (Links::default(), PublicKey([1; 32]));
    links.upon_up(key, Micros(0));
    // Each second one overtakes the one before.
    assert!((0..1000).all(|number| !links.is_repeated(key, number ^ 1)));
    assert!((0..1000).all(|number| links.is_repeated(key, number)));
    links.upon_up(key, Micros(1));
    assert!(!links.is_repeated(key, 0));
}

#[test]
fn only_a_kernel_of_slow_peers_stretches_the_delay() {
    let trust = Trust::symmetric(4).unwrap();
    let typical = |millis: &[(u16, u64)]| {
        let delay = |&(peer, millis)| (millis, NodeId(peer));
        let delays = millis.iter().map(delay).collect();
        typical_delay(delays, trust.formula(NodeId(0)))
    };
    assert_eq!(typical(&[(1, 900)]), 0);
    assert_eq!(typical(&[(1, 900), (2, 1)]), 1);
    assert_eq!(typical(&[(1, 900), (2, 2), (3, 1)]), 2);
    // The formula names none of the last three.
    let strangers = [(1, 900), (2, 2), (3, 1), (4, 900), (5, 900), (6, 900)];
    assert_eq!(typical(&strangers), 2);
    assert_eq!(typical(&[(1, 900), (2, 400), (3, 400)]), 400);
}

#[test]
fn a_peer_with_over_a_thousand_faults_in_a_second_is_muted_until_it_has_paid() {
    let (mut links, key, now) = (Links::default(), PublicKey([1; 32]), Micros(millis(60_000)));
    links.upon_up(key, now);
    let mut is_muted_after = |faults, pause| {
        (0..faults).for_each(|_| _ = links.count_fault(key, Fault::Malformed, now));
        links.get(key).unwrap().is_muted(now.plus(millis(pause)))
    };
    assert!(!is_muted_after(1000, 0));
    assert!(is_muted_after(5, 4));
    assert!(!is_muted_after(0, 5));
}
