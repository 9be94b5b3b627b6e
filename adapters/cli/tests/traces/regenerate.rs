//! Records the traces of the conformance suite anew.

use std::fs;
use std::path::Path;

use kith_conformance::GatherScenario;
use kith_conformance::suite::Recording;
use kith_core::epochs::{Amendment, Card, ChangeRequest, Epoch, NamedFormula};
use kith_core::ordering::{Config, Message, Params, Vertex, Vote};
use kith_core::proof::SigningKey;
use kith_core::trust::{Admissible, Trust};
use kith_core::{Digest, NodeId, NodeSet, Round, Slot, broadcast, coin};
use kith_memory::network::{Envelope, Lockstep, Network, Wire};
use kith_memory::{Cluster, Host, Packet, Time, run_broadcast};
use kith_trace::{Options, Recorder, Trace};

use crate::bare::Bare;
use crate::support::in_repository;

const RECORDED: NodeId = NodeId(0);
const FAULTY: NodeId = NodeId(1);

/// What the recorded node gets in place of one message from the faulty node.
type Forgery = fn(&Message) -> Vec<Message>;
type World = Cluster<Forging>;

struct Forging(Forgery);

impl Network<Packet> for Forging {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        let (FAULTY, RECORDED, Some((epoch, message))) =
            (envelope.from, envelope.to, envelope.ordering())
        else {
            return Lockstep.send(envelope, wire);
        };
        for message in self.0(message) {
            Lockstep.send(envelope.with_ordering(epoch, message), wire);
        }
    }
}

#[test]
#[ignore = "rewrites conformance/traces"]
fn regenerate() {
    let honest: Forgery = |message| vec![message.clone()];
    case("broadcast", record_broadcast);
    case("gather", |directory| {
        let recording = recording(directory);
        recording.run_gather(&GatherScenario::new(trust()));
        recording.finish().unwrap();
    });
    ordering("ordering", honest, |world| load(world, 3));
    ordering("crashed-peer", honest, |world| {
        load(world, 1);
        world.crash(FAULTY);
        load(world, 4);
    });
    let withhold: Forgery = |message| match message {
        Message::Vertex(_) => vec![],
        _ => vec![message.clone()],
    };
    ordering("withheld-vertex", withhold, |world| load(world, 1));
    ordering("restart", honest, |world| {
        load(world, 1);
        world.restart(RECORDED).unwrap();
        load(world, 1);
    });
    ordering("catch-up", honest, |world| {
        world.crash(RECORDED);
        load(world, 6);
        world.restart(RECORDED).unwrap();
    });
    record_fast_lane();
    case("epochs", record_epochs);
    case("quic-node", |directory| {
        crate::live::record_killed_node(directory, 3)
    });
    for (fault, forgery) in FAULTS {
        ordering(&format!("fault-{fault}"), forgery, |world| load(world, 1));
    }
}

const FAULTS: [(&str, Forgery); 7] = [
    ("malformed", |message| {
        also(message, |_| forged(Round(0), b"early"))
    }),
    ("equivocation", |message| {
        also(message, |round| forged(round, b"second"))
    }),
    ("invalid-edges", |message| {
        also(message, |round| forged(round.next(), b"orphan"))
    }),
    ("oversized", |message| {
        also(message, |round| forged(round, &[7; 65]))
    }),
    ("refused-transaction", |message| {
        // The rule sees only a vertex that would be kept, so this one must come first.
        let mut both = also(message, |round| forged(round, b"!refused"));
        both.reverse();
        both
    }),
    ("conflicting-votes", |message| {
        let mut message = message.clone();
        if let Message::Votes { votes, .. } = &mut message
            && let Some(&Vote::Echo(slot, _)) = votes.first()
        {
            votes.push(Vote::Echo(slot, Digest::of(b"another")));
        }
        vec![message]
    }),
    ("forged-share", |message| {
        let mut message = message.clone();
        if let Message::Coin { share, .. } = &mut message {
            *share = share.iter().rev().copied().collect();
        }
        vec![message]
    }),
];

/// `message`, and after the faulty node's first vertex another one.
fn also(message: &Message, extra: fn(Round) -> Message) -> Vec<Message> {
    match message {
        Message::Vertex(vertex) if vertex.slot().round == Round(1) => {
            vec![message.clone(), extra(Round(1))]
        }
        _ => vec![message.clone()],
    }
}

fn forged(round: Round, transaction: &[u8]) -> Message {
    let (slot, transactions) = (Slot::new(round, FAULTY), [transaction].into_iter());
    Message::Vertex(Vertex::new(slot, NodeSet::new(), vec![], transactions))
}

fn trust() -> Admissible {
    Trust::symmetric(4).unwrap().admit().unwrap()
}

fn recording(directory: &Path) -> Recording {
    let options = Options::for_simulation();
    Recording::open(directory, &["n1"], &options).unwrap()
}

/// Replaces the case called `name` by what `record` leaves in the directory `n1`.
fn case(name: &str, record: impl FnOnce(&Path)) {
    let (scratch, case) = (
        tempfile::tempdir().unwrap(),
        in_repository("conformance/traces"),
    );
    record(scratch.path());
    let case = case.join(name);
    if case.exists() {
        fs::remove_dir_all(&case).unwrap();
    }
    fs::create_dir(&case).unwrap();
    for part in fs::read_dir(scratch.path().join("n1")).unwrap() {
        let part = part.unwrap();
        fs::copy(part.path(), case.join(part.file_name())).unwrap();
    }
}

fn ordering(name: &str, forgery: Forgery, script: impl FnOnce(&mut World)) {
    let mut params = Params::fixed_anchors();
    params.fast_anchors = 2;
    let mut options = kith_memory::Options::default();
    options.clock = false;
    network(name, params, options, forgery, script);
}

fn fast_lane(name: &str, script: impl FnOnce(&mut World)) {
    let mut options = kith_memory::Options::default();
    options.snapshot_every_records = 50;
    let honest: Forgery = |message| vec![message.clone()];
    network(name, Params::fast_lane(), options, honest, script);
}

fn record_fast_lane() {
    fast_lane("fast-lane", |world| load(world, 3));
    // The node that crashes spoils a front. If it is also the leader, the others fall back.
    let spoil = |world: &mut World, delays| {
        load(world, 1);
        for _ in 0..delays {
            world.submit(RECORDED, format!("pay at {}", world.now().0).into());
            world.run_until(world.now() + Time::DELAY);
        }
        world.crash(FAULTY);
        load(world, 3);
    };
    let falls_back = |name, delays| {
        fast_lane(name, |world| spoil(world, delays));
        let trace = Trace::open(in_repository("conformance/traces").join(name));
        trace.unwrap().summarise().unwrap().fall_backs > 0
    };
    (0..16)
        .find(|&delays| falls_back("fall-back", delays))
        .unwrap();
    let delays = (0..16).find(|&delays| !falls_back("spoiled-front", delays));
    fast_lane("fast-restart", |world| {
        spoil(world, delays.unwrap());
        world.restart(RECORDED).unwrap();
        load(world, 1);
    });
}

fn network(
    name: &str,
    mut params: Params,
    options: kith_memory::Options,
    forgery: Forgery,
    script: impl FnOnce(&mut World),
) {
    case(name, |directory| {
        let (public, secrets) = coin::deal(&trust(), &[1; 32]);
        params.max_transaction_bytes = 64;
        let config = Config::new(trust(), public, params).unwrap();
        let bare = Bare::open(&directory.join("n1"), &Options::for_simulation());
        let mut world = World::new(Forging(forgery), (), options);
        let mut hosts = Host::all_of(&config, &secrets);
        hosts[0].conduct = Box::new(bare.clone());
        for mut host in hosts {
            host.setup = host
                .setup
                .with_ordering(|setup| setup.with_rule(|bytes| bytes[0] != b'!'));
            host.settings.shares_writes = false;
            world.add(host);
        }
        // The links come up first.
        world.run_until(Time::delays(4));
        script(&mut world);
        world.run_until(world.now() + Time::delays(60));
        bare.finish();
    });
}

/// Gives each node that is up this many transactions, one every few rounds.
fn load(world: &mut World, transactions: usize) {
    world.submit(RECORDED, "!refused".into());
    for _ in 0..transactions {
        for node in trust().nodes().iter() {
            world.submit(node, format!("pay {} at {}", node.0, world.now().0).into());
        }
        world.run_until(world.now() + Time::delays(10));
    }
}

/// Four nodes found a network, and a fifth joins. The recorded one restarts during that change.
fn record_epochs(directory: &Path) {
    let names = ["n1", "n2", "n3", "n4", "n5"];
    let keys = [1, 2, 3, 4, 5].map(|seed| SigningKey::from_seed(&[seed; 32]));
    let cards = [0, 1, 2, 3, 4].map(|i| Card::new(names[i], "host:1", &keys[i]));
    let genesis = Epoch::genesis(&trust(), &cards[..4], Params::fast_lane()).unwrap();
    let mut hosts = keys.map(|key| Host::new(genesis.clone(), key));
    let mut options = Options::for_simulation();
    options.full = false;
    let recording = Recording::open(directory, &["n1"], &options).unwrap();
    hosts[0].conduct = recording.conduct("n1");

    let mut options = kith_memory::Options::default();
    options.snapshot_every_records = 50;
    let mut world = Cluster::new(Lockstep, (), options);
    let hosts = hosts.map(|host| world.add(host));
    let load = |world: &mut Cluster<_>, delays| {
        for &host in &hosts[..4] {
            assert!(world.submit(host, format!("pay {} at {}", host.0, world.now().0).into()));
        }
        world.run_until(world.now() + Time::delays(delays));
    };
    load(&mut world, 100);
    let formula = NamedFormula::threshold(3, &names[..4]).unwrap();
    let joins = Amendment::default().with_node(cards[4].clone(), formula);
    for host in hosts {
        world.wish(host, ChangeRequest::Approve(joins.clone()));
    }
    load(&mut world, 15);
    world.restart(RECORDED).unwrap();
    world.run_until(world.now() + Time::delays(200));
    load(&mut world, 60);
    recording.finish().unwrap();
}

fn record_broadcast(directory: &Path) {
    let trust = trust();
    let mut recorder = Recorder::open(directory.join("n1"), Options::for_simulation()).unwrap();
    recorder.set_time(Default::default());
    let mut nodes = vec![recorder.new_broadcast(&trust, RECORDED, 64).unwrap()];
    let peers = trust.nodes().iter().skip(1);
    nodes.extend(peers.map(|node| broadcast::Broadcast::new(&trust, node, 64).unwrap()));
    let proposals = trust.nodes().iter();
    let proposals = proposals.map(|node| (node, trust.name(node).to_owned().into()));
    run_broadcast(trust.nodes(), proposals, Lockstep, |_, node, event| {
        let mut actions = Vec::new();
        match node {
            RECORDED => recorder.step(&mut nodes[0], event, &mut actions),
            _ => nodes[node.index()].step_into(event, &mut actions),
        }
        actions
    });
    recorder.finish().unwrap();
}
