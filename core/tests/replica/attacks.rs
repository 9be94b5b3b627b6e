//! Peers that lie or are slow, and transactions in the hands of a node that has lost its seat.

use kith_core::epochs::{Amendment, Card, NamedFormula, Standing};
use kith_core::proof::{Signature, Statement};
use kith_core::replica::{Channel, Packet, Trouble};
use kith_core::{CommitIndex, Round};

use crate::cluster::{Cluster, NAMES, approve, key};

fn nothing() -> Packet {
    Packet::from_body(Channel::Haste, [1][..].into())
}

pub(crate) fn drop_if(cluster: &mut Cluster, node: usize, is_lost: fn(&Packet) -> bool) {
    let lie = move |packet| if is_lost(&packet) { nothing() } else { packet };
    cluster.nodes[node].lie = Some(Box::new(lie));
}

pub(crate) fn is_ordering(packet: &Packet) -> bool {
    matches!(packet.channel(), Channel::Votes | Channel::Bulk)
}

#[test]
fn a_liar_that_answers_first_raises_no_alarm_about_deleted_commits() {
    let mut cluster = Cluster::found(0);
    cluster.run_for(1000);
    cluster.nodes[0].lie = Some(Box::new(|packet| {
        let (signature, first_kept) = (None::<(Statement, Signature)>, CommitIndex(1 << 40));
        let said = Some((1u64, signature, Round(0), first_kept, false, None::<bool>));
        let body = postcard::to_allocvec(&said).unwrap();
        match packet.kind() {
            "testimony" => Packet::from_body(packet.channel(), body.into()),
            _ => packet,
        }
    }));
    for slow in [1, 2] {
        drop_if(&mut cluster, slow, |packet| packet.kind() == "testimony");
    }
    cluster.start(3);
    cluster.run_for(300);
    assert_eq!(
        cluster.nodes[3].replica.status().troubles,
        [Trouble::Standing(Standing::Checking)]
    );
}

#[test]
fn a_node_that_is_removed_and_added_again_while_it_is_down_loses_no_transaction() {
    let mut cluster = Cluster::found(0);
    drop_if(&mut cluster, 3, is_ordering);
    cluster.submit(3, "held");
    cluster.stop(3);
    let card = Card::new("n4", "host:1", &key(3));
    // Nobody trusts it any more, so it is added without its consent.
    let mut addition =
        Amendment::default().with_node(card, NamedFormula::threshold(4, &NAMES).unwrap());
    for name in &NAMES[..3] {
        addition = addition.with_formula(name, NamedFormula::threshold(3, &NAMES[..3]).unwrap());
    }
    let changes = [Amendment::default().without_node("n4"), addition];
    for (epoch, change) in (2..).zip(changes) {
        (0..3).for_each(|node| approve(&mut cluster, node, &change));
        (0..3).for_each(|node| cluster.run_until_voter(node, epoch));
    }
    cluster.start(3);
    cluster.run_for(12_000);
    let returned = cluster.nodes[3].database.returned().unwrap();
    let returned = returned.iter().flat_map(|batch| &batch.transactions);
    assert_eq!(cluster.committed(0).len() + returned.count(), 1);
}

#[test]
fn a_signature_proves_a_log_old_even_if_its_commit_is_fetched_first() {
    for delay in [0, 700] {
        let mut cluster = Cluster::found(0);
        cluster.run_for(1000);
        let backup = cluster.backup(3);
        // Its signatures are all that the others see of it.
        drop_if(&mut cluster, 3, is_ordering);
        cluster.load(&[0, 1, 2], 6);
        cluster.run_for(3000);
        (0..3).for_each(|slow| drop_if(&mut cluster, slow, |packet| packet.kind() == "testimony"));
        cluster.restart(3, backup, false);
        cluster.run_for(delay);
        (0..3).for_each(|node| cluster.nodes[node].lie = None);
        cluster.run_until(|nodes| nodes[3].replica.epochs().orderer().is_some());
        assert_eq!(
            cluster.nodes[3].replica.epochs().epoch().number(),
            2,
            "{delay}"
        );
    }
}

#[test]
fn commits_that_a_whole_log_fetches_during_its_check_prove_nothing() {
    let mut cluster = Cluster::found(0);
    cluster.stop(3);
    cluster.load(&[0, 1, 2], 6);
    (0..3).for_each(|slow| drop_if(&mut cluster, slow, |packet| packet.kind() == "testimony"));
    cluster.start(3);
    cluster.load(&[0, 1, 2], 60);
    cluster.run_for(1500);
    assert_eq!(cluster.committed(3), cluster.accepted);
    (0..3).for_each(|node| cluster.nodes[node].lie = None);
    cluster.assert_whole(&[0, 1, 2, 3]);
    assert_eq!(cluster.nodes[3].replica.epochs().epoch().number(), 1);
}

#[test]
fn a_leaver_that_is_restored_does_not_pass_a_transaction_on_twice() {
    let mut cluster = Cluster::found(0);
    drop_if(&mut cluster, 3, is_ordering);
    cluster.submit(3, "held");
    let (backup, removal) = (cluster.backup(3), Amendment::default().without_node("n4"));
    (0..3).for_each(|node| approve(&mut cluster, node, &removal));
    cluster.run_for(12_000);
    assert_eq!(cluster.committed(0), ["held"]);
    cluster.restart(3, backup, false);
    cluster.run_for(12_000);
    assert_eq!(cluster.committed(0), ["held"]);
    assert_eq!(cluster.nodes[3].database.returned().unwrap().len(), 1);
}
