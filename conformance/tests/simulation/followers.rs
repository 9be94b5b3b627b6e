//! Followers beside a simulated network, fed by voters and by each other.

use kith_core::NodeId;
use kith_core::epochs::NamedFormula;
use kith_core::ordering::{Config, Params};
use kith_core::proof::SigningKey;
use kith_core::replica::{Followers, Source};
use kith_memory::network::Lockstep;
use kith_memory::{Cluster, Host, Options, Time};

use crate::support::system;

const NAMES: [&str; 4] = ["n1", "n2", "n3", "n4"];

fn key(follower: u8) -> SigningKey {
    SigningKey::from_seed(&[follower; 32])
}

/// Four voters that admit these followers, and so many of them. Each has one source, four hosts before it.
fn network(admitted: &Followers, followers: u8) -> Cluster<Lockstep> {
    let config =
        Config::with_predictable_coin_for_simulation(system("threshold-4"), Params::fast_lane());
    let mut hosts = Host::all_of(&config.unwrap(), &[]);
    hosts
        .iter_mut()
        .for_each(|voter| voter.settings.followers = admitted.clone());
    for number in 0..followers {
        let mut follower = Host::new(hosts[0].setup.genesis.clone(), key(number));
        // One name alone would not be admissible for a voter.
        let (threshold, names) = [(3, &NAMES[..]), (1, &NAMES[3..])][usize::from(number % 2)];
        follower.setup.formula = Some(NamedFormula::threshold(threshold, names).unwrap());
        let (name, key) = (
            format!("source{number}"),
            hosts[usize::from(number)].setup.keys[0],
        );
        let address = "host:1".into();
        follower.settings.sources = vec![Source { name, key, address }];
        hosts.push(follower);
    }
    let mut cluster = Cluster::new(Lockstep, (), Options::default());
    hosts.into_iter().for_each(|host| _ = cluster.add(host));
    cluster
}

/// Returns how many commits the first voter has after each delay of load.
fn load(cluster: &mut Cluster<Lockstep>, delays: u16) -> Vec<usize> {
    let advance = |delay| {
        cluster.submit(NodeId(delay % 4), vec![1; 8].into());
        cluster.run_until(cluster.now() + Time::DELAY);
        cluster.commits(NodeId(0)).len()
    };
    (0..delays).map(advance).collect()
}

#[test]
fn twenty_followers_have_the_voters_log_and_add_nothing_to_their_latency() {
    let [(alone, _), (followed, cluster)] = [0, 20].map(|followers| {
        let mut cluster = network(&Followers::Any, followers);
        let mut progress = load(&mut cluster, 200);
        for follower in cluster.hosts().skip(4).step_by(3) {
            cluster.restart(follower).unwrap();
        }
        progress.extend(load(&mut cluster, 200));
        cluster.run_until(cluster.now() + Time::delays(1000));
        (progress, cluster)
    });
    assert_eq!(alone, followed);
    let log = cluster.commits(NodeId(0));
    assert!(log.len() > 128, "two milestones");
    for host in cluster.hosts() {
        let commits = cluster.commits(host);
        assert!(
            commits == log,
            "{host:?} has {} of {}",
            commits.len(),
            log.len()
        );
    }
}

#[test]
fn a_follower_that_is_not_admitted_gets_no_commit_and_forwards_nothing() {
    let mut cluster = network(&Followers::Listed([key(0).public_key()].into()), 2);
    let (admitted, stranger) = (NodeId(4), NodeId(5));
    load(&mut cluster, 20);
    cluster.submit(admitted, "welcome".into());
    cluster.submit(stranger, "unwelcome".into());
    cluster.run_until(Time::delays(1000));
    let log = cluster.commits(NodeId(0));
    assert!(cluster.commits(admitted) == log && cluster.commits(stranger).is_empty());
    let has = |text: &str| {
        (log.iter().flat_map(|commit| commit.transactions())).any(|t| t.bytes == text.as_bytes())
    };
    assert!(has("welcome") && !has("unwelcome"));
}
