//! One faulty node, which speaks late and in part, or lies about its progress.

use std::cell::Cell;
use std::rc::Rc;

use kith_core::ordering::{Alarm, Config, Event, Message, Params, TICK_MILLIS, Vertex, Vote};
use kith_core::trust::{Formula, Trust};
use kith_core::{NodeId, NodeSet, Round, Slot};

use crate::network::{Driver, Network, V, settings};

/// Links of 5 ms, and load on all but V.
fn busy(driver: Driver, until: u64) -> Network {
    let mut network = Network::new(Params::fixed_anchors(), driver, 5, 5);
    (0..V).for_each(|node| network.load(node, 0..until, 10, 8));
    network
}

/// Answers V three ticks late, with one summary at a time.
fn answer_slowly(message: Message) -> Option<(u64, Message)> {
    Some(match message {
        Message::Summaries(mut summaries) => {
            summaries.truncate(1);
            (150, Message::Summaries(summaries))
        }
        Message::Vertex(_) => (150, message),
        other => (0, other),
    })
}

/// How long V takes to be within a few commits of the others, after an outage of ten seconds.
fn time_to_catch_up(liar: Option<usize>) -> u64 {
    let mut network = busy(Driver::TicksOnly, 15_000);
    network.tamper = Box::new(move |_, from, to, message| {
        if Some(from) == liar && to == V {
            answer_slowly(message)
        } else {
            Some((0, message))
        }
    });
    network.cut_off(100..10_100);
    network.run_until(10_100);
    let behind = |n: &Network| n.members[0].commits.len() > n.members[V].commits.len() + 16;
    while behind(&network) && network.now < 15_000 {
        network.run_until(network.now + 5);
    }
    network.now - 10_100
}

#[test]
fn a_slow_source_costs_a_few_ticks_and_does_not_set_the_pace() {
    let honest = time_to_catch_up(None);
    for liar in 0..V {
        let lied_to = time_to_catch_up(Some(liar));
        assert!(lied_to <= honest + 150, "{lied_to} against {honest} ms");
    }
}

#[test]
fn keeping_every_second_vertex_from_a_node_and_then_falling_silent_stops_nothing() {
    for ((params, driver), liar) in settings().flat_map(|s| (0..V).map(move |l| (s.clone(), l))) {
        let mut network = Network::new(params, driver, 5, 5);
        let other = (liar + 1) % V;
        network.load(other, 0..5000, 10, 8);
        network.load(V, 0..5000, 50, 8);
        network.tamper = Box::new(move |now, from, to, message| match &message {
            _ if from != liar => Some((0, message)),
            _ if now > 4000 => None,
            _ if to != V => Some((0, message)),
            Message::Vertex(vertex) if vertex.slot().round.0 % 2 == 0 => None,
            _ => answer_slowly(message),
        });
        network.run_until(6000);
        for author in [other, V] {
            let worst = network.worst_latency(author, V);
            assert!(worst <= 750, "{worst} ms, {driver:?}, liar {liar}");
        }
    }
}

#[test]
fn a_trickle_of_old_vertices_does_not_put_off_fetching_a_certified_one() {
    const LIAR: usize = 0;
    let mut network = Network::new(Params::fixed_anchors(), Driver::TicksOnly, 5, 5);
    network.tamper = Box::new(|_, from, _, message| (from != LIAR).then_some((0, message)));
    network.load(1, 0..4000, 10, 8);
    network.run_until(2500);
    let status = network.members[1].orderer.status();
    assert!(status.round > Round(130), "{status:?}");

    let (liar, others): (_, NodeSet) = (NodeId(0), (1..4).map(NodeId).collect());
    let vertex = |round| {
        Vertex::new(
            Slot::new(round, liar),
            others.clone(),
            vec![],
            [].into_iter(),
        )
    };
    let mut send = |at, to, message| {
        network.schedule(
            at,
            to,
            Event::Message {
                from: liar,
                message,
            },
        );
    };
    let withheld = vertex(status.round);
    for to in 1..V {
        let progress = kith_core::ordering::Progress {
            round: status.round,
            anchor: Round(0),
            next: kith_core::CommitIndex(0),
            digest: withheld.digest(),
            stable: kith_core::CommitIndex(0),
        };
        let votes = [Vote::Echo, Vote::Ready].map(|vote| vote(withheld.slot(), withheld.digest()));
        send(2501, to, Message::Vertex(withheld.clone()));
        send(
            2501,
            to,
            Message::Votes {
                progress,
                votes: votes.to_vec(),
            },
        );
    }
    for tick in 0..120 {
        send(
            2501 + 50 * tick,
            V,
            Message::Vertex(vertex(status.round.minus(120 - tick))),
        );
    }
    network.run_until(5000);
    let committed = network.members[V].commits.iter().flat_map(|c| c.vertices());
    assert!(committed.into_iter().any(|vertex| *vertex == withheld));
    let worst = network.worst_latency(1, V);
    assert!(worst <= 500, "{worst} ms");
}

#[test]
fn a_peer_that_claims_to_lag_slows_the_others_to_the_stated_rate_and_no_further() {
    for (params, driver) in settings() {
        let mut network = Network::new(params, driver, 1, 1);
        network.tamper = Box::new(|_, from, _, mut message| {
            if let Message::Votes { progress, .. } | Message::Sync { progress, .. } = &mut message
                && from == V
            {
                progress.round = Round(0);
            }
            Some((0, message))
        });
        (0..V).for_each(|node| network.load(node, 0..3000, 1, 8));
        let mut round_at = |time| {
            network.run_until(time);
            network.members[0].orderer.status().round.0
        };
        let (early, late) = (round_at(1000), round_at(3000));
        let rounds = late - early;
        assert!((310..=330).contains(&rounds), "{rounds} rounds, {driver:?}");
    }
}

#[test]
fn a_trickle_of_commits_that_the_others_have_deleted_does_not_put_off_the_alarm() {
    const LIAR: usize = 0;
    let mut network = busy(Driver::TicksOnly, 2000);
    // The others delete the commits just after they have vouched for them.
    network.tamper = Box::new(move |now, from, to, mut message| {
        match &mut message {
            _ if to != V || now < 3000 => {}
            Message::Vertex(_) => return None,
            Message::Digests { first_kept, .. } if from != LIAR => first_kept.0 = 1000,
            _ => {}
        }
        Some((0, message))
    });
    network.cut_off(0..3000);
    network.run_until(3000);
    let commits = network.members[LIAR].commits.iter();
    let old: Vec<_> = commits.flat_map(|c| c.vertices().to_vec()).collect();
    for (at, vertex) in (3100..).step_by(100).zip(old) {
        let (from, message) = (NodeId(LIAR as u16), Message::Vertex(vertex));
        network.schedule(at, V, Event::Message { from, message });
    }
    network.run_until(15_000);
    let member = &network.members[V];
    assert!(member.commits.len() > 5);
    assert!(member.orderer.status().alarm.is_some());
    let raised = matches!(member.alarms[..], [Alarm::BehindRetention { .. }]);
    assert!(raised, "{:?}", member.alarms);
}

#[test]
fn vertices_that_come_late_to_one_node_at_most_double_the_fast_lanes_latency() {
    let mean = |late: u64, every: u64| {
        let mut network = Network::new(Params::fast_lane(), Driver::TellsTime, 10, 10);
        network.tamper = Box::new(move |_, from, to, message| match &message {
            Message::Vertex(v) if (from, to) == (0, V) && v.slot().round.0 % every == 0 => {
                Some((late, message))
            }
            _ => Some((0, message)),
        });
        (1..=V).for_each(|node| network.load(node, 0..6000, 7, 8));
        network.run_until(7000);
        network.mean_latency(1..V + 1)
    };
    let healthy = mean(0, 1);
    for (late, every) in [30, 50, 70, 90, 120, 5000]
        .into_iter()
        .flat_map(|l| [1, 3, 17].map(|e| (l, e)))
    {
        let mean = mean(late, every);
        assert!(
            mean <= 2 * healthy,
            "{mean} against {healthy}: {late} ms late in one of {every} rounds"
        );
    }
}

/// V needs itself and two of the others, so the liar alone is no kernel. With the one correct peer
/// that V hears in time, it makes a kernel by anchors but none by commits.
#[test]
fn a_false_anchor_does_not_make_a_node_ask_for_missed_votes_at_every_step() {
    const LIAR: usize = 0;
    const SLOW: usize = 2;
    const END: u64 = 1500;
    let formula = |name| match name {
        "v" => {
            let others = Formula::of(2, [0, 1, 2].map(NodeId)).unwrap();
            Formula::nested(2, [NodeId(3)], [others]).unwrap()
        }
        _ => Formula::of(3, [0, 1, 2, 3].map(NodeId)).unwrap(),
    };
    let trust = Trust::new(["a", "b", "c", "v"].map(|name| (name, formula(name))));
    let trust = trust.unwrap().admit().unwrap();
    let config =
        Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors()).unwrap();
    let mut network = Network::with(&config, Driver::TellsTime, 1, 5);
    let syncs = Rc::new(Cell::new(0));
    let seen = syncs.clone();
    network.tamper = Box::new(move |now, from, to, mut message| {
        match &mut message {
            Message::Sync { .. } if (from, to) == (V, 1) => seen.set(seen.get() + 1),
            Message::Votes { progress, .. } | Message::Sync { progress, .. }
                if (from, to) == (LIAR, V) =>
            {
                (progress.anchor, progress.next.0) = (Round(1 << 40), 1);
                progress.stable.0 = now;
            }
            _ => {}
        }
        Some((if (from, to) == (SLOW, V) { 40 } else { 0 }, message))
    });
    (0..=V).for_each(|node| network.load(node, 0..END, 5, 8));
    network.run_until(END);
    let (syncs, ticks) = (syncs.get(), END / TICK_MILLIS);
    assert!(syncs <= 2 * ticks, "{syncs} times in {ticks} ticks");
}
