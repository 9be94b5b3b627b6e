use kith_core::epochs::{Amendment, Handover, Handovers, LightClient, NamedFormula, ReturnReason};
use kith_core::ordering::{Commit, Record, RecoverError, Vertex};
use kith_core::proof::{Signature, Statement};
use kith_core::replica::{Command, Database, DatabaseError, Event, Reply, Storage, Write};
use kith_core::{CommitIndex, DecodeError, Digest, NodeId, NodeSet, Round, Slot};

use crate::attacks::{drop_if, is_ordering};
use crate::cluster::{
    Cluster, Map, NAMES, approve, genesis, open, setup, stored_commits, stored_transactions,
};

fn assert_provable(cluster: &mut Cluster, node: usize, commit: &Commit) {
    let prove = Command::Prove {
        index: commit.index(),
        from_epoch: 0,
    };
    let proof = match cluster.ask(node, |id| Event::Command(id, prove)) {
        Reply::Proof(Ok(proof)) => proof,
        other => panic!("commit {}: {other:?}", commit.index()),
    };
    let mut client = LightClient::new(genesis(), NamedFormula::threshold(3, &NAMES).unwrap());
    client.follow(&proof.handovers).unwrap();
    assert_eq!(&client.verify(&proof.proof).unwrap()[0], commit.summary());
}

#[test]
fn through_kills_snapshots_and_a_change_each_transaction_commits_once_and_can_be_proven() {
    for seed in 0..3 {
        let (mut cluster, mut submitted) = (Cluster::found(seed), Vec::new());
        for number in 0..100 {
            let (node, victim) = (cluster.random.usize(..4), cluster.random.usize(..12));
            submitted.push(format!("{number:03}"));
            cluster.submit(node, &submitted[number]);
            if victim < 4 {
                cluster.restart(victim, cluster.nodes[victim].map.clone(), false);
            }
            if (20..23).contains(&number) {
                approve(
                    &mut cluster,
                    number % 4,
                    &Amendment::default().with_new_coin_key(),
                );
            }
            if number > 40 {
                cluster.run_until(|nodes| stored_transactions(&nodes[node]).len() > number);
            }
        }
        for node in 0..4 {
            cluster.run_until_voter(node, 2);
            cluster.run_until(|nodes| stored_transactions(&nodes[node]).len() >= 100);
        }
        let mut committed = stored_transactions(&cluster.nodes[0]);
        for node in &cluster.nodes {
            assert_eq!(stored_transactions(node), committed, "seed {seed}");
            assert!(stored_commits(node).ends_with(&node.commits), "seed {seed}");
            let first_record = [2, 0, 0, 0, 0, 0, 0, 0, 1];
            assert!(!node.map.0.borrow().contains_key(&first_record[..]));
        }
        committed.sort();
        assert_eq!(committed, submitted, "seed {seed}");

        let commits = stored_commits(&cluster.nodes[0]);
        assert!(commits.len() > 64, "no milestone is among them");
        for node in 0..4 {
            cluster.restart(node, cluster.nodes[node].map.clone(), false);
        }
        for (turn, commit) in commits.iter().step_by(9).enumerate() {
            assert_provable(&mut cluster, turn % 4, commit);
        }
    }
}

#[test]
fn what_a_leaver_has_taken_is_forwarded_or_else_read_back() {
    for has_voters in [true, false] {
        let mut cluster = Cluster::found(0);
        drop_if(&mut cluster, 3, is_ordering);
        cluster.submit(3, "too late");
        for node in 0..3 {
            approve(&mut cluster, node, &Amendment::default().without_node("n4"));
        }
        cluster.run_until(|nodes| nodes[3].replica.epochs().epoch().number() == 2);
        if has_voters {
            cluster.run_until(|nodes| stored_transactions(&nodes[0]) == ["too late"]);
        } else {
            (0..3).for_each(|node| cluster.stop(node));
        }
        cluster.run_for(11_000);
        cluster.start(3);
        let returned = cluster.nodes[3].database.returned().unwrap();
        if has_voters {
            cluster.run_for(3000);
            assert_eq!(
                (returned, cluster.committed(0)),
                (vec![], vec!["too late".into()])
            );
            continue;
        }
        assert_eq!(returned.len(), 1);
        assert_eq!(returned[0].reason, ReturnReason::Left);
        assert_eq!(returned[0].transactions, ["too late"]);

        let before = returned[0].before.0;
        let value = [&[before as u8, 0, 1, 8][..], b"too late"].concat();
        let key = [
            &[9][..],
            &before.to_be_bytes(),
            &[0; 8],
            &Digest::of(&value).0,
        ]
        .concat();
        assert_eq!(cluster.nodes[3].map.0.borrow()[&key], value);
    }
}

#[test]
fn a_handover_that_comes_again_loses_no_signature() {
    let cluster = Cluster::found(0);
    let full = cluster.nodes[0].database.handover(0).unwrap();
    let (next, signatures) = (full.next().unwrap(), Vec::from_iter(full.attestations()));
    let (database, _) = open(&Map::default(), setup(0, 0)).unwrap();
    database.endorse(0, signatures[0]).unwrap();
    for &signature in &signatures[1..] {
        let handover = Handover::new(&next, [signature]).unwrap();
        database
            .persist(vec![Write::Handover(handover.into())])
            .unwrap();
    }
    let closing = full.closing().index();
    assert_eq!(database.handover(0), Some(full));
    assert_eq!(
        [closing, closing.next()].map(|index| database.epoch_at(index)),
        [0, 1]
    );
}

#[test]
fn a_store_of_another_node_or_a_later_release_or_with_damage_is_refused() {
    let map = Cluster::found(0).nodes[0].map.clone();
    let refusal = |node| open(&map, setup(node, 9)).unwrap_err();
    assert_eq!(refusal(1), DatabaseError::Recover(RecoverError::WrongNode));
    map.0.borrow_mut().insert(vec![2, 9], vec![255]);
    assert_eq!(refusal(0), DatabaseError::Decode(DecodeError::Malformed));
    map.0.borrow_mut().insert(vec![0], vec![2, 1]);
    let newer = DecodeError::NewerVersion { found: 2, known: 1 };
    assert_eq!(refusal(0), DatabaseError::Decode(newer));
    assert_eq!(map.0.borrow()[&vec![0]], [2, 1]);
}

#[test]
fn the_keys_and_values_are_pinned() {
    let map = Map::default();
    Database::create(&map).unwrap();
    let (database, _) = open(&map, setup(0, 0)).unwrap();
    let slot = Slot::new(Round(1), NodeId(0));
    let vertex = Vertex::new(slot, NodeSet::new(), vec![], [&b"pay"[..]].into_iter());
    let commit = Commit::new(CommitIndex(258), Digest([7; 32]), vec![vertex]).unwrap();
    let statement = Statement::of(Digest([7; 32]), commit.summary());
    let latest = statement.signed_by(NodeId(3), Signature::from_bytes([9; 64]));
    let mut of_milestone = latest;
    of_milestone.index = CommitIndex(63);
    let record = Record::Transaction("pay".into());
    let handover = Cluster::found(0).nodes[0].database.handover(0).unwrap();
    let next = handover.next().unwrap();
    let handover = Handover::new(&next, []).unwrap();
    let writes = [
        Write::Record(record),
        Write::Commit(commit),
        Write::Handover(handover.clone().into()),
    ];
    database.persist(writes.into()).unwrap();
    database
        .save_signatures(&next, &[latest, of_milestone])
        .unwrap();
    database.endorse(0, latest).unwrap();

    let hex = |bytes: &[u8]| String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
    let mut map = map.0.take();
    let number = |table: u8, number: u64| [&[table][..], &number.to_be_bytes()].concat();
    assert_eq!(map.remove(&number(5, 0)).unwrap(), handover.encode()[1..]);
    assert_eq!(
        map.remove(&number(7, handover.closing().index().0))
            .unwrap(),
        [1]
    );
    let lines = map
        .iter()
        .map(|(key, value)| format!("{} {}\n", hex(key), hex(value)));
    assert_eq!(String::from_iter(lines), include_str!("database-v1.hex"));
}
