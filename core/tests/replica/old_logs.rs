//! The check at each start: a log from a backup never votes again, and a whole one does.

use kith_core::epochs::{Amendment, Standing};
use kith_core::proof::Statement;
use kith_core::replica::{Channel, Packet, Trouble};
use kith_core::{CommitIndex, Round};

use crate::cluster::{Cluster, Map, approve, key, stored_commits};

const ALL: [usize; 4] = [0, 1, 2, 3];

fn standing(cluster: &Cluster, node: usize) -> Standing {
    cluster.nodes[node].replica.status().epochs.standing
}

fn epoch(cluster: &Cluster, node: usize) -> u64 {
    cluster.nodes[node].replica.epochs().epoch().number()
}

/// Runs until it votes, which it must not do in an epoch that its last life has seen.
fn assert_renewed(cluster: &mut Cluster, node: usize, last_seen: u64) {
    cluster.run_until(|nodes| nodes[node].replica.epochs().orderer().is_some());
    assert_eq!(epoch(cluster, node), last_seen + 1);
}

#[test]
fn a_node_from_a_backup_of_any_age_is_renewed_by_itself_and_nothing_commits_twice() {
    for (seed, later, changes) in [(0, 1, 0), (1, 80, 0), (2, 5, 1), (3, 5, 2)] {
        let mut cluster = Cluster::found(seed);
        cluster.load(&ALL, 4);
        // The backup has this one in its queue or in a vertex.
        cluster.submit(3, "0004");
        let backup = cluster.backup(3);
        for change in 0..changes {
            (0..3)
                .for_each(|n| approve(&mut cluster, n, &Amendment::default().with_new_coin_key()));
            (0..4).for_each(|node| cluster.run_until_voter(node, 2 + change));
        }
        cluster.load(&ALL, later);
        cluster.run_for(1000);
        cluster.restart(3, backup, false);
        assert_renewed(&mut cluster, 3, 1 + changes);
        cluster.assert_whole(&ALL);
    }
}

#[test]
fn a_log_that_is_proved_old_stays_so_through_restarts_and_with_a_rejoin() {
    let mut cluster = Cluster::found(0);
    let backup = cluster.backup(3);
    cluster.load(&ALL, 4);
    cluster.run_for(1000);
    cluster.restart(3, backup, false);
    cluster.run_for(500);
    (0..3).for_each(|node| cluster.stop(node));
    for rejoins in [false, true] {
        cluster.restart(3, cluster.nodes[3].map.clone(), rejoins);
        cluster.run_for(3000);
        assert_ne!(standing(&cluster, 3), Standing::Voter);
    }
    (0..3).for_each(|node| cluster.start(node));
    assert_renewed(&mut cluster, 3, 1);
    cluster.assert_whole(&ALL);
}

#[test]
fn later_vertices_prove_a_log_old_where_nothing_was_committed_or_signed() {
    let mut cluster = Cluster::found(0);
    cluster.run_for(1000);
    let backup = cluster.backup(3);
    cluster.stop(0);
    let commits = stored_commits(&cluster.nodes[1]).len();
    // n2 and n3 hold the vertex, and cannot go on.
    cluster.nodes[1].lie = Some(Box::new(|packet| match packet.channel() {
        Channel::Votes | Channel::Bulk => Packet::from_body(Channel::Haste, [1][..].into()),
        _ => packet,
    }));
    cluster.submit(3, "0000");
    cluster.run_for(500);
    assert_eq!(stored_commits(&cluster.nodes[2]).len(), commits);
    cluster.restart(3, backup, false);
    cluster.run_for(6000);
    assert_eq!(
        cluster.nodes[3].replica.status().troubles[0],
        Trouble::OldLog
    );
}

#[test]
fn a_node_on_a_lost_store_is_renewed_with_or_without_a_rejoin() {
    for rejoins in [false, true] {
        let mut cluster = Cluster::found(0);
        cluster.load(&ALL, 4);
        cluster.restart(3, Map::default(), rejoins);
        assert_renewed(&mut cluster, 3, 1);
        cluster.assert_whole(&ALL);
    }
}

#[test]
fn a_whole_site_comes_back_from_one_cold_backup_whoever_is_told_to_rejoin() {
    for (seed, flagged) in [0b0000, 0b0001, 0b0110, 0b1110, 0b1111]
        .into_iter()
        .enumerate()
    {
        let mut cluster = Cluster::found(seed as u64);
        cluster.load(&ALL, 8);
        cluster.submit(0, "0008");
        ALL.into_iter().for_each(|node| cluster.stop(node));
        for node in ALL {
            cluster.restart(node, cluster.backup(node), flagged >> node & 1 == 1);
        }
        cluster.assert_whole(&ALL);
    }
}

#[test]
fn a_rejoin_does_not_give_way_while_a_voter_has_not_answered() {
    let mut cluster = Cluster::found(0);
    cluster.stop(0);
    cluster.restart(3, cluster.backup(3), true);
    cluster.run_for(5000);
    assert_eq!(standing(&cluster, 3), Standing::Renewing);
    cluster.start(3);
    cluster.assert_whole(&[1, 2, 3]);
}

#[test]
fn a_restart_waits_for_its_peers_and_two_seconds_for_one_that_is_down() {
    let mut cluster = Cluster::found(0);
    for (is_one_down, expected) in [(false, 1..50), (true, 2000..2050)] {
        if is_one_down {
            cluster.stop(0);
        }
        let started = cluster.millis;
        cluster.start(3);
        assert_eq!(standing(&cluster, 3), Standing::Checking);
        cluster.run_until_voter(3, 1);
        assert!(expected.contains(&(cluster.millis - started)));
    }
    cluster.stop(1);
    cluster.start(3);
    cluster.run_for(6000);
    assert_eq!(standing(&cluster, 3), Standing::Checking);
    assert_eq!(
        cluster.nodes[3].replica.status().troubles[0],
        Trouble::CutOff
    );
}

#[test]
fn no_liar_makes_a_node_suspend_itself() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    cluster.run_for(1000);
    let last = stored_commits(&cluster.nodes[3]).pop().unwrap();
    let network = cluster.nodes[3].replica.epochs().epoch().digest();
    let own = Statement::of(network, last.summary());
    let far = CommitIndex(1 << 40);
    let (later, elsewhere) = (
        Statement { index: far, ..own },
        Statement {
            network: own.digest,
            index: far,
            ..own
        },
    );
    // Its true signature of what it has, a forged one, and a true one from another network.
    for (statement, signer) in [(own, 3), (later, 0), (elsewhere, 3)] {
        cluster.nodes[0].lie = Some(Box::new(move |packet| {
            let signature = Some((statement, key(signer).sign(&statement)));
            let said = Some((1u64, signature, Round(1 << 40), far, true, Some(true)));
            let forged = Packet::from_body(
                packet.channel(),
                postcard::to_allocvec(&said).unwrap().into(),
            );
            assert!(packet.kind() != "testimony" || forged.kind() == "testimony");
            if packet.kind() == "testimony" {
                forged
            } else {
                packet
            }
        }));
        cluster.start(3);
        cluster.assert_whole(&ALL);
        assert_eq!(epoch(&cluster, 3), 1);
    }
}

#[test]
fn a_kernel_that_signs_another_history_stops_the_node() {
    let mut cluster = Cluster::found(0);
    for liar in [0, 1] {
        assert_eq!(standing(&cluster, 3), Standing::Voter);
        cluster.nodes[liar].lie = Some(Box::new(|packet| match packet.channel() {
            Channel::Signatures => {
                let mut body = packet.body().concat();
                body[40] ^= 1;
                Packet::from_body(Channel::Signatures, body.into())
            }
            _ => packet,
        }));
        cluster.submit(0, "more");
        cluster.run_for(2000);
    }
    let status = cluster.nodes[3].replica.status();
    assert!(status.troubles[0].to_string().contains("another history"));
    assert!(cluster.nodes[3].replica.epochs().orderer().is_none());
}
