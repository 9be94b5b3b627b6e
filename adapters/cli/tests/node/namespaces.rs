//! Each node in its own network namespace, with partitions and packet loss:
//! `cargo test -p kith-cli --test node -- --ignored namespaces`

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use crate::client::{Client, Load, assert_agree};
use crate::net::Net;
use crate::until;

const NAMES: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];
const NEEDS: &str = "this test needs Linux, root, `ip` from iproute2 and `nft` from nftables";

fn run(line: &str) {
    let words: Vec<_> = line.split(' ').collect();
    let output = Command::new(words[0])
        .args(&words[1..])
        .output()
        .expect(NEEDS);
    assert!(output.status.success(), "{NEEDS}\n{line}: {output:?}");
}

/// From the range that is set aside for testing networks.
fn ip(node: usize) -> String {
    format!("198.18.77.{}", node + 1)
}

/// A switch and one namespace for each node. Nothing in the machine's own network changes.
struct Lab {
    namespaces: Vec<String>,
}

impl Lab {
    fn new() -> Self {
        let mut lab = Self {
            namespaces: Vec::new(),
        };
        for name in NAMES.into_iter().chain(["switch"]) {
            let namespace = format!("kith-{}-{name}", std::process::id());
            run(&format!("ip netns add {namespace}"));
            lab.namespaces.push(namespace);
        }
        let switch = lab.switch();
        run(&format!("ip -n {switch} link add name hub up type bridge"));
        run(&format!(
            "ip -n {switch} address add 198.18.77.254/24 dev hub"
        ));
        for (node, namespace) in lab.namespaces[..NAMES.len()].iter().enumerate() {
            run(&format!(
                "ip -n {switch} link add port{node} type veth peer name eth0 netns {namespace}"
            ));
            run(&format!("ip -n {switch} link set port{node} master hub up"));
            run(&format!(
                "ip -n {namespace} address add {}/24 dev eth0",
                ip(node)
            ));
            run(&format!("ip -n {namespace} link set eth0 up"));
            lab.nft(node, "add table ip lab");
            lab.nft(
                node,
                "add chain ip lab in { type filter hook input priority 0 ; }",
            );
        }
        lab
    }

    fn switch(&self) -> &str {
        &self.namespaces[NAMES.len()]
    }

    /// Moves this thread, and those that it starts, to where the nodes can be reached.
    fn enter(&self) {
        use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
        let namespace = std::fs::File::open(format!("/run/netns/{}", self.switch())).unwrap();
        let namespace = std::os::fd::AsFd::as_fd(&namespace);
        move_into_link_name_space(namespace, Some(LinkNameSpaceType::Network)).expect(NEEDS);
    }

    fn nft(&self, node: usize, command: &str) {
        run(&format!(
            "ip netns exec {} nft {command}",
            self.namespaces[node]
        ));
    }

    /// Drops what matches, among the packets of QUIC that reach `node`.
    fn drop_if(&self, node: usize, condition: &str) {
        self.nft(
            node,
            &format!("add rule ip lab in meta l4proto udp {condition} drop"),
        );
    }

    fn heal(&self, node: usize) {
        self.nft(node, "flush chain ip lab in");
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        for namespace in &self.namespaces {
            let _ = Command::new("ip")
                .args(["netns", "delete", namespace])
                .status();
        }
    }
}

#[test]
#[ignore = "needs Linux, root, iproute2 and nftables"]
fn the_network_is_partitioned_loses_packets_and_heals() {
    let lab = Lab::new();
    let hosts: Vec<_> = (0..7).map(|n| format!("{}={}", NAMES[n], ip(n))).collect();
    let mut net = Net::init(
        "dependents-7",
        &["--http-ip", "0.0.0.0", "--host", &hosts.join(",")],
    );
    lab.enter();
    for node in 0..7 {
        net.clients[node].0.set_ip(ip(node).parse().unwrap());
        net.spawn(node, &["ip", "netns", "exec", &lab.namespaces[node]], &[]);
        net.await_http(node);
    }
    let (clients, load) = (&net.clients, Load::start(&net.clients, 1000, 30));
    let commits = || {
        clients
            .iter()
            .map(|c| c.figure("commits"))
            .collect::<Vec<_>>()
    };
    let await_progress = |what| {
        let goal = commits().into_iter().max().unwrap() + 10;
        until(what, || commits().into_iter().all(|count| count > goal));
    };
    await_progress("commits at the start");

    // Neither side holds a quorum.
    let is_left = |node| [0, 1, 4].contains(&node);
    for (node, other) in (0..7).flat_map(|node| (0..7).map(move |other| (node, other))) {
        if is_left(node) != is_left(other) {
            lab.drop_if(node, &format!("ip saddr {}", ip(other)));
        }
    }
    let links = |client: &Client| {
        let status = client.status();
        let peers = status["peers"].as_array().unwrap();
        peers
            .iter()
            .filter(|peer| peer["connected"] == true)
            .count()
    };
    until("links to time out", || {
        clients.iter().map(links).eq([2, 2, 3, 3, 2, 3, 3])
    });
    let stalled = commits();
    sleep(Duration::from_secs(2));
    assert_eq!(commits(), stalled);
    let needed = &clients[0].status()["waiting_for"]["would_complete_quorum"];
    assert!(needed[0] == "c" || needed[0] == "d", "{needed}");

    for node in 0..7 {
        lab.heal(node);
        lab.drop_if(node, "numgen random mod 100 lt 15");
    }
    await_progress("commits while 15% of packets are lost");
    (0..7).for_each(|node| lab.heal(node));
    await_progress("commits after healing");
    assert_agree(clients, &load.stop());
    net.assert_no_complaints();
}
