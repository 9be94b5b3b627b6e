//! The targets on a few inputs from a seed.

use arbitrary::{Arbitrary, Unstructured};
use fastrand::Rng;
use kith_conformance::Coverage;

use crate::{REACHED, Tiny, cluster, epochs, joint_coin, wire};

fn inputs(count: u64, max_bytes: usize) -> impl Iterator<Item = Vec<u8>> {
    (0..count).map(Rng::with_seed).map(move |mut rng| {
        let mut bytes = vec![0; rng.usize(..=max_bytes)];
        rng.fill(&mut bytes);
        bytes
    })
}

fn scripts<T: for<'a> Arbitrary<'a>>(count: u64, max_bytes: usize) -> impl Iterator<Item = T> {
    inputs(count, max_bytes)
        .filter_map(|bytes| T::arbitrary_take_rest(Unstructured::new(&bytes)).ok())
}

#[track_caller]
fn assert_reached(cases: &[&str]) {
    let reached = REACHED.lock().unwrap().clone();
    let missing = Vec::from_iter(cases.iter().filter(|case| !reached.contains(*case)));
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn decoders_take_any_bytes() {
    inputs(5000, 12).for_each(|bytes| wire::decode(&bytes));
    assert_reached(&["an epoch that decodes", "a handover that decodes"]);
}

#[test]
fn networks_keep_their_promises_and_send_every_kind_of_message() {
    scripts(400, 256).for_each(|(tiny, script): (Tiny, _)| cluster::play(&tiny.config(), script));
    assert_reached(&["direct_commits", "caught_up_commits", "restarts"]);
    scripts(150, 256).for_each(epochs::play);
    assert_reached(&["another history", "published_shares", "false_signatures"]);
    assert_reached(&Vec::from_iter(Coverage::default().sent.into_keys()));
}

#[test]
fn no_dealer_spoils_a_joint_key() {
    scripts(300, 64).for_each(joint_coin::play);
    assert_reached(&["a refused dealing", "false masks made good in public"]);
}
