//! `kith recover`, after the quorums are lost.

use std::env;

use super::operators::FOUNDERS;
use crate::client::assert_agree;
use crate::net::Net;
use crate::{KITH, assert_fails, json_of, kith, text, until};

impl Net {
    fn plan_file(&self) -> String {
        text(&self.dir.path().join("plan")).into()
    }

    /// Stops the survivors, takes them through the three commands, and returns the plan's digest.
    fn recover(&mut self, survivors: &[usize], destroyed: &[&str]) -> String {
        let epoch = self.clients[survivors[0]].figure("latest_epoch");
        survivors.iter().for_each(|&node| self.stop(node));
        let freeze = |&node| json_of(&["recover", "freeze", self.field(node, "config")]);
        let frozen = Vec::from_iter(survivors.iter().map(freeze));
        let (trust, plan) = (self.trust_among(survivors), self.plan_file());
        let mut args = vec!["recover", "plan", &trust, "--out", &plan];
        args.extend(frozen.iter().map(|made| made["report"].as_str().unwrap()));
        if !destroyed.is_empty() {
            assert_fails(&args, 1, "still hold a quorum");
        }
        args.extend(destroyed.iter().flat_map(|name| ["--destroyed", name]));
        let digest = json_of(&args)["digest"].take();
        for &node in survivors {
            let accepted = json_of(&["recover", "accept", self.field(node, "config"), &plan]);
            assert_eq!(accepted["digest"], digest);
        }
        self.start(survivors.iter().copied());
        self.await_voters(survivors, epoch + 1);
        digest.as_str().unwrap().into()
    }

    fn add_voter(&mut self, members: &mut Vec<usize>, name: &str) {
        let (approvers, new) = (members.clone(), self.keygen(name));
        members.push(new);
        let (network, formula) = (self.export(members[0]), self.formula_over(members));
        self.join_to(new, &network, &["--quorums", &formula]);
        self.start([new]);
        let trust = self.trust_among(members);
        self.pass(&approvers, &[&trust, self.field(new, "card"), "--yes"]);
        self.await_voters(&[new], 0);
    }
}

#[test]
fn two_restored_nodes_halt_the_network_and_it_comes_back_whole() {
    let mut net = Net::found();
    let load = net.load(&[2, 3]);
    load.await_more(20);
    net.kill([0, 1, 2]);
    let backups = [0, 1].map(|node| net.back_up(node));
    net.start([0, 1]);
    load.await_more(30);
    let mut accepted = net.commit_on(&[0, 1, 3]);
    let before = net.clients[3].log_with(&accepted);
    net.kill([0, 1]);
    (0..2).for_each(|node| net.restore(node, &backups[node]));
    net.start([0, 1, 2]);
    for node in 0..2 {
        net.await_trouble(node, "kith recover");
        assert_eq!(net.clients[node].submit(8), None);
    }
    net.recover(&FOUNDERS, &[]);
    accepted.extend(load.stop());
    net.assert_each_once(&FOUNDERS, &accepted, &[]);
    assert!(net.clients[0].log_with(&accepted).starts_with(&before));
}

fn assert_goes_on(survivors: &[usize], destroyed: &[&str]) {
    let mut net = Net::found();
    let follower = net.keygen("watcher");
    net.stop(0);
    net.rewrite(0, "node.toml", "\nlisten", "\nfollowers = \"any\"\nlisten");
    net.join_to(follower, &net.export(0), &["--quorums", "1 of (a)"]);
    net.start([0, follower]);
    let load = net.load(survivors);
    load.await_more(30);
    let before = net.clients[0].log_with(&net.commit_on(&FOUNDERS));
    net.kill(survivors.len()..4);
    let digest = net.recover(survivors, destroyed);

    let mut members = survivors.to_vec();
    net.add_voter(&mut members, "e");
    let accepted = load.stop();
    assert_agree(
        &Vec::from_iter(members.iter().map(|&node| net.clients[node])),
        &accepted,
    );
    assert!(
        members
            .iter()
            .all(|&node| !net.stderr(node).contains("ERROR"))
    );
    assert!(
        net.clients[members[members.len() - 1]]
            .log_with(&accepted)
            .starts_with(&before)
    );

    let last = net.clients[0].figure("commits") - 1;
    let refusal = net.verify(0, last, &net.genesis(), "1 of (a)");
    assert_eq!(refusal.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&refusal.stdout).contains("ended by force"));
    let (proof, genesis) = (net.dir.path().join("proof"), net.genesis());
    let verify = [
        "verify",
        text(&proof),
        "--network",
        text(&genesis),
        "--quorums",
        "1 of (a)",
    ];
    let told = |digest| {
        kith(&[&verify[..], &["--forced", digest]].concat())
            .status
            .code()
    };
    let other = "0".repeat(64);
    assert_eq!([told(&digest), told(&other)], [Some(0), Some(1)]);

    net.await_trouble(follower, "ended by force");
    net.stop(follower);
    json_of(&[
        "recover",
        "accept",
        net.field(follower, "config"),
        &net.plan_file(),
    ]);
    net.start([follower]);
    assert_agree(&[net.clients[0], net.clients[follower]], &accepted);
}

#[test]
fn two_of_four_go_on_and_nobody_crosses_untold() {
    assert_goes_on(&[0, 1], &[]);
}

#[test]
fn one_of_four_goes_on_once_the_others_are_named_as_destroyed() {
    assert_goes_on(&[0], &["b", "c", "d"]);
}

#[test]
#[ignore = "needs KITH_RELEASED, the path of the last release's binary"]
fn a_network_that_the_last_release_has_wedged_comes_back() {
    let released = env::var("KITH_RELEASED").expect("KITH_RELEASED names the released binary");
    let mut net = Net::init_with(&released, "threshold-4", &[]);
    net.start(FOUNDERS);
    let accepted = net.commit_on(&FOUNDERS);
    net.kill([0, 1]);
    for node in 0..2 {
        net.spawn(node, &[], &["--rejoin"]);
        net.await_standing(node, "renewing");
    }
    net.kill(FOUNDERS);
    net.program = KITH.into();
    net.start(FOUNDERS);
    until("the trouble", || {
        net.clients[0].code_of("/v1/health") == Some(503)
    });
    net.recover(&FOUNDERS, &[]);
    net.assert_each_once(&FOUNDERS, &accepted, &[]);
}
