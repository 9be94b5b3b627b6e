//! Going on after the quorums are lost.

use kith_core::NodeId;
use kith_core::epochs::{
    Epochs, Handover, HandoverError, Handovers, Keyring, LightClient, NamedFormula, RecoveryError,
    RecoveryPlan, Report, Standing, Start,
};
use kith_core::replica::{Trouble, Write};
use kith_core::trust::{Formula, Trust};

use crate::cluster::{Cluster, Map, NAMES, genesis, key, open, setup, stored_commits};

const ALL: [usize; 4] = [0, 1, 2, 3];

fn freeze(cluster: &mut Cluster, node: usize) -> Report {
    cluster.stop(node);
    let (database, replica) = open(
        &cluster.nodes[node].map,
        setup(node, cluster.random.u128(..)),
    )
    .unwrap();
    let (record, report) = replica
        .epochs()
        .freeze(&Keyring::new(key(node)), &database)
        .unwrap();
    database.persist(vec![Write::Record(record)]).unwrap();
    Report::decode(&report.encode()).unwrap()
}

/// For these nodes, of which all are needed.
fn plan(
    nodes: &[usize],
    reports: &[Report],
    destroyed: &[&str],
) -> Result<RecoveryPlan, RecoveryError> {
    let all = Formula::of(nodes.len(), (0..nodes.len() as u16).map(NodeId)).unwrap();
    let trust = Trust::new(nodes.iter().map(|&node| (NAMES[node], all.clone()))).unwrap();
    let destroyed = Vec::from_iter(destroyed.iter().map(|name| name.to_string()));
    let plan = RecoveryPlan::new(&trust.admit().unwrap(), reports, &destroyed)?;
    Ok(RecoveryPlan::decode(&plan.encode()).unwrap())
}

fn accept(cluster: &mut Cluster, node: usize, plan: &RecoveryPlan) -> Result<(), RecoveryError> {
    cluster.stop(node);
    let (database, replica) = open(&cluster.nodes[node].map, setup(node, 7)).unwrap();
    database
        .persist(vec![Write::Record(replica.epochs().accept(plan)?)])
        .unwrap();
    cluster.start(node);
    Ok(())
}

fn recover(cluster: &mut Cluster, nodes: &[usize], destroyed: &[&str]) -> RecoveryPlan {
    let reports = Vec::from_iter(nodes.iter().map(|&node| freeze(cluster, node)));
    let plan = plan(nodes, &reports, destroyed).unwrap();
    nodes
        .iter()
        .for_each(|&node| accept(cluster, node, &plan).unwrap());
    plan
}

#[test]
fn two_restored_nodes_beside_one_that_returns_fork_nothing_and_are_recovered() {
    for seed in 0..3 {
        let mut cluster = Cluster::found(seed);
        cluster.load(&ALL, 4);
        cluster.stop(2);
        let backups = [0, 1].map(|node| cluster.backup(node));
        cluster.load(&[0, 1, 3], 30);
        cluster.run_for(1000);
        let history = stored_commits(&cluster.nodes[3]);
        [0, 1].into_iter().for_each(|node| cluster.stop(node));
        for (node, backup) in backups.into_iter().enumerate() {
            cluster.restart(node, backup, false);
        }
        cluster.start(2);
        cluster.run_for(8000);
        for node in ALL {
            assert!(history.starts_with(&stored_commits(&cluster.nodes[node])));
        }
        assert_eq!(
            cluster.nodes[0].replica.status().troubles[0],
            Trouble::OldLog
        );

        let plan = recover(&mut cluster, &ALL, &[]);
        assert_eq!(plan.last_commit(), history.last().map(|last| last.index()));
        cluster.assert_whole(&ALL);
        assert!(stored_commits(&cluster.nodes[0]).starts_with(&history));
    }
}

#[test]
fn the_survivors_go_on_with_all_that_they_have_accepted_and_no_verifier_follows_unless_told() {
    for (survivors, destroyed) in [(&[1, 3][..], &[][..]), (&[2], &["n1", "n2", "n4"])] {
        let mut cluster = Cluster::found(1);
        cluster.load(&ALL, 8);
        ALL.into_iter()
            .filter(|node| !survivors.contains(node))
            .for_each(|node| cluster.stop(node));
        cluster.submit(survivors[0], "0008");
        let plan = recover(&mut cluster, survivors, destroyed);
        cluster.assert_whole(survivors);

        let database = &cluster.nodes[survivors[0]].database;
        let handovers = Vec::from_iter((0..).map_while(|closed| database.handover(closed)));
        let anyone = NamedFormula::threshold(1, &NAMES).unwrap();
        let mut client = LightClient::new(genesis(), anyone);
        assert_eq!(client.follow(&handovers), Err(HandoverError::Forced(1)));
        client.accept_forced(plan.digest());
        assert_eq!(
            (client.follow(&handovers), client.epoch().number()),
            (Ok(()), 3)
        );
    }
}

#[test]
fn a_lost_node_that_returns_raises_an_alarm_and_crosses_only_with_the_plan() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    [0, 2].into_iter().for_each(|node| cluster.stop(node));
    let plan = recover(&mut cluster, &[1, 3], &[]);
    cluster.assert_whole(&[1, 3]);
    cluster.start(0);
    cluster.run_for(3000);
    let status = cluster.nodes[0].replica.status();
    assert_eq!(
        (status.troubles[0], status.epochs.latest.number()),
        (Trouble::Forced(1), 1)
    );
    accept(&mut cluster, 0, &plan).unwrap();
    cluster.run_until(|nodes| nodes[0].replica.status().epochs.standing == Standing::Left);
}

#[test]
fn when_a_survivor_drops_out_the_rest_freeze_again() {
    // n1 lacks commits that only n3 has, or has them all and signs the first plan.
    for has_signed in [false, true] {
        let mut cluster = Cluster::found(0);
        cluster.load(&ALL, 4);
        cluster.run_for(500);
        let history = stored_commits(&cluster.nodes[0]);
        if !has_signed {
            cluster.stop(0);
            cluster.submit(2, "lost with n3");
            cluster.run_for(500);
            cluster.accepted.pop();
        }
        ALL.into_iter().for_each(|node| cluster.stop(node));
        let reports = [0, 2].map(|node| freeze(&mut cluster, node));
        let first = plan(&[0, 2], &reports, &[]).unwrap();
        accept(&mut cluster, 0, &first).unwrap();
        cluster.run_for(3000);
        let status = cluster.nodes[0].replica.status().epochs;
        assert_eq!(status.standing, Standing::Frozen);
        assert_eq!(
            status.changes[0].missing.len(),
            if has_signed { 1 } else { 2 }
        );

        let alone = plan(&[0], &reports[..1], &["n2", "n3", "n4"]).unwrap();
        assert_eq!(
            accept(&mut cluster, 0, &alone),
            Err(RecoveryError::OtherPlan)
        );
        let second = recover(&mut cluster, &[0], &["n2", "n3", "n4"]);
        assert_eq!(second.epochs().count(), 1 + usize::from(has_signed));
        cluster.assert_whole(&[0]);
        assert!(stored_commits(&cluster.nodes[0]).starts_with(&history));
    }
}

#[test]
fn a_plan_that_could_fork_or_lose_a_commit_is_refused() {
    let mut cluster = Cluster::found(0);
    let early = freeze(&mut cluster, 0);
    cluster.start(0);
    cluster.load(&[1, 2, 3], 3);
    assert_eq!(
        cluster.committed(0),
        [""; 0],
        "a frozen node takes no commit"
    );
    let loose = ["n2", "n3", "n4"].map(String::from).to_vec();
    assert_eq!(
        plan(&[0], std::slice::from_ref(&early), &["n2"]),
        Err(RecoveryError::QuorumLeft(loose))
    );
    assert_eq!(
        plan(&[0, 1], std::slice::from_ref(&early), &[]),
        Err(RecoveryError::NoReport("n2".into()))
    );
    let short = plan(&[0], std::slice::from_ref(&early), &["n2", "n3", "n4"]).unwrap();
    assert!(matches!(
        accept(&mut cluster, 1, &short),
        Err(RecoveryError::NotAPrefix(_))
    ));

    let reports = [early, freeze(&mut cluster, 0), freeze(&mut cluster, 1)];
    assert_eq!(
        accept(&mut cluster, 0, &short),
        Err(RecoveryError::OtherReport)
    );
    assert_eq!(
        plan(&[0, 1], &reports, &[]),
        Err(RecoveryError::TwoReports("n1".into()))
    );
    let swapped = [reports[2].clone(), reports[1].clone()];
    assert_eq!(
        plan(&[0, 1], &reports[1..], &[]).unwrap(),
        plan(&[1, 0], &swapped, &[]).unwrap()
    );

    let mut altered = reports[2].encode();
    altered[5] ^= 1;
    let altered = [reports[1].clone(), Report::decode(&altered).unwrap()];
    assert_eq!(
        plan(&[0, 1], &altered, &[]),
        Err(RecoveryError::Unsigned("n2".into()))
    );
    let foreign = [reports[1].clone(), freeze(&mut Cluster::found(5), 1)];
    assert!(matches!(
        plan(&[0, 1], &foreign, &[]),
        Err(RecoveryError::Fork(..))
    ));
}

#[test]
fn survivors_that_have_signed_different_plans_freeze_again() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    cluster.run_for(500);
    ALL.into_iter().for_each(|node| cluster.stop(node));
    let reports = [0, 1, 2].map(|node| freeze(&mut cluster, node));
    accept(&mut cluster, 0, &plan(&[0, 1], &reports, &[]).unwrap()).unwrap();
    accept(&mut cluster, 1, &plan(&[0, 1, 2], &reports, &[]).unwrap()).unwrap();
    cluster.run_for(1000);
    recover(&mut cluster, &[0, 1], &[]);
    cluster.assert_whole(&[0, 1]);
}

#[test]
fn a_survivor_that_has_accepted_nothing_may_give_its_report_to_the_next_plan() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    cluster.run_for(500);
    ALL.into_iter().for_each(|node| cluster.stop(node));
    let reports = [0, 1, 2].map(|node| freeze(&mut cluster, node));
    accept(&mut cluster, 0, &plan(&[0, 1, 2], &reports, &[]).unwrap()).unwrap();
    let reports = [freeze(&mut cluster, 0), reports[1].clone()];
    let second = plan(&[0, 1], &reports, &[]).unwrap();
    for node in [0, 1] {
        accept(&mut cluster, node, &second).unwrap();
    }
    cluster.assert_whole(&[0, 1]);
}

#[test]
fn a_survivor_that_has_signed_a_plan_and_missed_its_epoch_takes_part_in_the_next_recovery() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    cluster.run_for(500);
    let reports = ALL.map(|node| freeze(&mut cluster, node));
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let first = RecoveryPlan::new(&trust, &reports, &[]).unwrap();
    for node in [0, 1] {
        accept(&mut cluster, node, &first).unwrap();
    }
    cluster.run_for(2000);
    cluster.stop(0);
    for node in [2, 3] {
        accept(&mut cluster, node, &first).unwrap();
    }
    // Only n2 has the signature of n1, and passes it on.
    (1..4).for_each(|node| cluster.run_until_voter(node, 3));
    cluster.load(&[1, 2, 3], 3);
    [2, 3].into_iter().for_each(|node| cluster.stop(node));
    recover(&mut cluster, &[0, 1], &[]);
    cluster.assert_whole(&[0, 1]);
}

#[test]
fn no_plan_gets_a_signature_that_passes_for_a_normal_handover() {
    let mut cluster = Cluster::found(0);
    let closed = cluster.nodes[0].replica.epochs().epoch().digest();
    let reports = ALL.map(|node| freeze(&mut cluster, node));
    let plan = plan(&ALL, &reports, &[]).unwrap();
    let handover = Handover::new(plan.epochs().next().unwrap(), []).unwrap();
    let (mut bytes, parent) = (plan.encode(), handover.statement().network);
    let at = bytes.windows(32).position(|it| it == parent.0).unwrap();
    bytes[at..at + 32].copy_from_slice(&closed.0);
    assert_eq!(
        accept(&mut cluster, 0, &RecoveryPlan::decode(&bytes).unwrap()),
        Err(RecoveryError::OtherHistory)
    );
}

#[test]
fn a_survivor_whose_log_starts_at_the_cut_signs_the_plan() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    cluster.run_for(500);
    ALL.into_iter().for_each(|node| cluster.stop(node));
    let whole = cluster.nodes[0].replica.epochs();
    let start = Start {
        epoch: whole.epoch().clone(),
        first: whole.next_commit(),
        is_first_log: false,
    };
    let map = Map::default();
    let (database, _) = open(&map, setup(1, 9)).unwrap();
    let writes = vec![
        Write::Handover(cluster.nodes[0].database.handover(0).unwrap().into()),
        Write::Snapshot(Epochs::new(setup(1, 9), start).snapshot()),
    ];
    database.persist(writes).unwrap();
    cluster.nodes[1].map = map;
    recover(&mut cluster, &[0, 1], &[]);
    (0..2).for_each(|node| cluster.run_until_voter(node, 3));
}

#[test]
fn a_voter_that_has_accepted_a_plan_without_it_can_still_be_a_survivor() {
    let mut cluster = Cluster::found(0);
    cluster.load(&ALL, 4);
    cluster.run_for(500);
    ALL.into_iter().for_each(|node| cluster.stop(node));
    let [outdated, other, last] = [0, 1, 0].map(|node| freeze(&mut cluster, node));
    let [one, two] = [outdated, last].map(|own| plan(&[0, 1], &[own, other.clone()], &[]).unwrap());
    // A voter that was left out accepts too, and is wanted after all.
    for (node, plan) in [(1, &one), (0, &two), (2, &one)] {
        accept(&mut cluster, node, plan).unwrap();
    }
    cluster.run_for(3000);
    assert_eq!(accept(&mut cluster, 1, &two), Err(RecoveryError::OtherPlan));
    assert_eq!(recover(&mut cluster, &[0, 1, 2], &[]).epochs().count(), 1);
    cluster.assert_whole(&[0, 1, 2]);
}
