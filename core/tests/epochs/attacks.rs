//! One faulty node, or a hostile network, against the rules for changes.

use kith_core::epochs::{
    Amendment, ChangeRequest, Consent, Control, Event, Message, NamedFormula, Nonce, Objection,
    Outcome, Stage, Standing,
};
use kith_core::ordering::{self, Params};
use kith_core::proof::Statement;
use kith_core::trust::{Formula, MAX_DEPTH};
use kith_core::{CommitIndex, Digest, NodeId};

use crate::changes::{four, objection, own};
use crate::network::{Network, trust_of};
use crate::node::{card_of, key_of, of};
use crate::returns::lose_log;

pub(crate) fn move_to(address: &str) -> Event {
    own(|change| change.address = Some(address.into()))
}

fn address_of<'a>(network: &'a Network, name: &str) -> &'a str {
    let mut seats = network["b"].epoch().seats();
    &seats.find(|(_, seat)| seat.name == name).unwrap().1.address
}

/// `name` asks for another address as soon as it has got the last. Returns the epochs that have passed.
fn churn(network: &mut Network, name: &str, is_done: impl Fn(&Network, u64) -> bool) -> u64 {
    let first = network[name].epoch().number();
    let mut asked = None;
    loop {
        let epoch = network[name].epoch().number();
        if is_done(network, epoch - first) {
            return epoch - first;
        } else if asked.replace(epoch) != Some(epoch) {
            network.tell(name, move_to(&format!("host:{epoch}")));
        }
        network.run(1);
    }
}

#[test]
fn a_node_that_keeps_moving_is_held_to_one_epoch_a_minute() {
    const MINUTE_STEPS: u64 = 6000;
    let mut network = four();
    network.is_loaded = false;
    let mut epochs_until = |minute: u64| {
        churn(&mut network, "d", |network, epochs| {
            network.step >= minute * MINUTE_STEPS || epochs > 140
        })
    };
    let (burst, later) = (epochs_until(2), epochs_until(5));
    assert!(
        (128..=130).contains(&burst) && later == 3,
        "{burst}, {later}"
    );

    let asked_at = network.step;
    network.tell("a", move_to("elsewhere:2"));
    network.run_until(|network| address_of(network, "a") == "elsewhere:2");
    assert!(network.step < asked_at + 200, "the others are not held");
}

#[test]
fn a_node_that_has_won_a_race_is_not_kept_waiting_by_one_that_keeps_moving() {
    let mut network = four();
    // A move needs no new key, so it beats a change of formula.
    network.tell("a", move_to("elsewhere:2"));
    network.tell("b", own(|change| change.formula = Some(of(4, "abcd"))));
    network.reach(3);
    assert_eq!(network["a"].epoch().seat(NodeId(0)).unwrap().wins, 1);

    network.tell("a", move_to("elsewhere:3"));
    let epochs = churn(&mut network, "d", |network, epochs| {
        address_of(network, "a") == "elsewhere:3" || epochs > 10
    });
    assert!(epochs <= 4, "{epochs}");
}

#[test]
fn one_approver_cannot_keep_a_change_alive_that_the_others_have_withdrawn() {
    let mut network = four();
    let next = trust_of(&[("bcde", of(4, "bcde"))]);
    let amendment = Amendment::between(network["a"].epoch(), &next, &[card_of("e")]).unwrap();
    network.approve("abcd", &amendment);
    network.run(100);
    let stage = |network: &Network| network["a"].machine().status().changes[0].stage;
    assert_eq!(stage(&network), Stage::Consents);
    for name in ["a", "b", "c"] {
        network.tell(
            name,
            Event::Withdraw(ChangeRequest::Approve(amendment.clone()).id()),
        );
    }
    network.run(100);
    assert_eq!(stage(&network), Stage::Approvals);

    network.join("e", of(3, "abcd"), "a");
    network.approve("e", &amendment);
    network.run(400);
    network.reach(1);
    network.approve("bc", &amendment);
    network.reach(2);
    network.drain();
}

#[test]
fn a_newcomer_that_restarts_between_its_consent_and_its_receipts_holds_nothing_up() {
    let mut network = four();
    let next = trust_of(&[("abcde", of(4, "abcde"))]);
    let amendment = Amendment::between(network["a"].epoch(), &next, &[card_of("e")]).unwrap();
    network.stop("d");
    network.tamper = Some(Box::new(|_, to, message| {
        let is_deal = matches!(&message, Message::Control(c) if matches!(**c, Control::Deal(..)));
        (to != "e" || !is_deal).then_some(message)
    }));
    network.join("e", of(3, "abcd"), "a");
    network.approve("abce", &amendment);
    network.run(300);
    network.tamper = None;
    network.start("e", false);
    network.reach(2);
    network.drain();
}

/// All four nodes, under `depth` thresholds.
pub(crate) fn nested(depth: usize) -> NamedFormula {
    let all = of(4, "abcd");
    let wrap = |inner, _| Formula::nested(1, [], [inner]).unwrap();
    NamedFormula::new(&(1..depth).fold(all.formula().clone(), wrap), all.names()).unwrap()
}

#[test]
fn a_formula_that_fits_in_no_other_does_not_give_its_node_a_veto_over_followers() {
    let mut network = Network::founded(&[("a", nested(MAX_DEPTH)), ("bcde", of(3, "abcd"))]);
    network.stop("a");
    network.approve("bcd", &Amendment::default().with_formula("e", of(3, "bcd")));
    network.reach(2);
    network.run(300);
    assert_eq!(network["e"].standing(), Standing::Unapproved);
    assert!(network["e"].commits.len() + 20 > network["b"].commits.len());
}

#[test]
fn an_own_formula_cannot_make_the_coin_or_following_costly() {
    let mut network = Network::founded(&[("abcdefgh", of(6, "abcdefgh"))]);
    let plain = of(6, "abcdefgh");
    let padding = Formula::nested(1, [], vec![of(1, "abcdefgh").formula().clone(); 24]).unwrap();
    let padded = Formula::nested(2, [], [plain.formula().clone(), padding]).unwrap();
    let padded = NamedFormula::new(&padded, plain.names());
    network.tell("a", own(|change| change.formula = padded));
    network.tell("b", own(|change| change.formula = Some(nested(MAX_DEPTH))));
    for name in ["a", "b"] {
        let objection = objection(&network[name]);
        assert!(matches!(objection, Some(Objection::TooLarge { .. })));
    }
}

#[test]
fn false_signatures_cost_one_check_in_a_tick() {
    let mut network = four();
    let signature =
        Consent::new(Digest([0; 32]), NodeId(3), Nonce([0; 16]), &key_of("d")).signature;
    let forged = Control::Signed {
        epoch: 1,
        index: CommitIndex(0),
        digest: Digest([0; 32]),
        signature,
    };
    for ticks in 1..=3 {
        for _ in 0..50 {
            network.hear("a", "d", forged.clone());
        }
        assert_eq!(network["a"].blamed.len(), ticks);
        network.run(5);
    }
}

#[test]
fn a_node_that_approves_anything_and_logs_false_notices_changes_nothing() {
    let cheats: [fn(&mut Outcome); 3] = [
        |outcome| {
            if let Outcome::Consented(consent) = outcome {
                consent.node = NodeId(u16::MAX);
            }
        },
        |outcome| {
            if let Outcome::Published(_, _, shares) = outcome {
                shares.push([0; 32]);
            }
        },
        |outcome| {
            if let Outcome::Checked(_, verdict) = outcome {
                *verdict = Ok(());
            }
        },
    ];
    let mut network = four();
    for (epoch, cheat) in (2..).zip(cheats) {
        network["a"].cheat = Some(cheat);
        network.approve("abcd", &Amendment::default().with_new_coin_key());
        network.reach(epoch);
    }
    network.tell("a", own(|change| change.formula = Some(of(1, "a"))));
    network.run(300);
    assert_eq!(network["b"].machine().status().changes[0].approvers, ["a"]);
    network.reach(4);
    network.drain();
}

#[test]
fn a_network_that_starves_each_foreseen_leader_cannot_halt_the_founding() {
    let mut params = Params::fixed_anchors();
    (params.fast_anchors, params.max_undecided_waves) = (0, 16);
    let mut network = Network::at_genesis(&trust_of(&[("abcd", of(3, "abcd"))]), params);
    let config = network["a"].epoch().config().clone();
    network.lag = Some(Box::new(move |_, _, message| {
        let Message::Ordering(0, ordering::Message::Vertex(vertex)) = message else {
            return 0;
        };
        let wave = config.schedule().wave_with(1, vertex.slot().round);
        let leader = wave.and_then(|wave| config.predicted_leader(wave));
        if leader == Some(vertex.slot().author) {
            10_000
        } else {
            0
        }
    }));
    network.run(1500);
    let round = network["a"].machine().status().ordering.round;
    assert!(network["a"].commits.is_empty());
    assert!(
        (12..32).contains(&round.0),
        "{round:?} of the 64 that end it"
    );
    network.lag = None;
    network.reach(1);
    network.drain();
}

#[test]
fn a_name_that_has_left_is_not_slipped_into_a_formula_before_it_returns() {
    let mut network = Network::founded(&[("abcde", of(3, "abcd"))]);
    let steps = [
        Amendment::default().without_node("e"),
        Amendment::default().with_formula("d", of(3, "abc")),
        // While `e` is away, this means what `d` has approved.
        Amendment::default().with_formula("d", of(3, "abcde")),
        Amendment::default().with_node(card_of("e"), of(3, "abcd")),
    ];
    for (epoch, amendment) in (2..).zip(steps) {
        network.approve("abc", &amendment);
        network.reach(epoch);
    }
    assert_eq!(network["d"].standing(), Standing::Unapproved);
}

#[test]
fn a_renewal_that_needs_a_slow_node_passes_though_another_keeps_moving() {
    let mut network = Network::founded(&[("abcdefg", of(5, "abcdefg"))]);
    lose_log(&mut network, "g");
    network.is_loaded = false;
    network.lag = Some(Box::new(|from, _, _| if from == "e" { 40 } else { 0 }));
    // The faulty node approves no change but its own.
    network.tamper = Some(Box::new(|from, to, message| {
        ((from, to) != ("g", "f")).then_some(message)
    }));
    network.start("g", true);
    let epochs = churn(&mut network, "f", |network, epochs| {
        network["g"].standing() == Standing::Voter || epochs > 10
    });
    assert!(epochs <= 8, "{epochs}");
}

#[test]
fn a_misled_node_that_has_signed_another_end_is_not_blamed() {
    let mut network = four();
    network.stop("d");
    network.tell("a", move_to("elsewhere:2"));
    let closed = network["a"].epoch().clone();
    network.reach(2);
    let (index, digest) = (CommitIndex(1000), Digest([7; 32]));
    let statement = Statement {
        network: closed.digest(),
        index,
        digest,
    };
    let signed = Control::Signed {
        epoch: 1,
        index,
        digest,
        signature: key_of("d").sign(&statement),
    };
    network.hear("a", "d", signed);
    assert!(network["a"].blamed.is_empty());
    assert_eq!(network["a"].lineage.handovers()[1].signers().len(), 3);
}
