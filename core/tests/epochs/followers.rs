//! Followers whose formulas need a signature that the first handover lacked.

use kith_core::epochs::{Amendment, Control, Message};

use crate::changes::four;
use crate::network::Network;
use crate::node::{card_of, of};

/// `x` follows `a` and trusts any three. `y` follows `x` and needs `c`, whose signature is lost.
fn tree() -> Network {
    let mut network = four();
    for (name, source, formula) in [("x", "a", of(3, "abcd")), ("y", "x", of(3, "abc"))] {
        network.join(name, formula, "a");
        network[name].sources = vec![card_of(source).key];
        network.start(name, false);
    }
    network.run(50);
    network.tamper = Some(Box::new(|from, _, message| {
        let is_signature =
            matches!(&message, Message::Control(c) if matches!(**c, Control::Signed { .. }));
        (from != "c" || !is_signature).then_some(message)
    }));
    network.approve("abcd", &Amendment::default().with_new_coin_key());
    network.run_until(|network| network["x"].epoch().number() == 2);
    assert_eq!(network["x"].lineage.handovers()[1].signers().len(), 3);
    network
}

#[test]
fn a_late_signature_reaches_each_voter_and_goes_down_the_tree() {
    let mut network = tree();
    network.run_until(|network| {
        network.running().all(|node| {
            let handover = node.lineage.handovers().get(1);
            handover.is_some_and(|handover| handover.signers().len() == 4)
        })
    });
    network.reach(2);
}

#[test]
fn a_follower_turns_to_the_voters_for_a_signature_that_its_source_will_not_get() {
    let mut network = tree();
    network.start("x", false);
    network.reach(2);
}
