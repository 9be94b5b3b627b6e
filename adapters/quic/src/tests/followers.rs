//! Followers have exactly the voters' log, whatever their sources do.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use kith_core::epochs::Answer;
use kith_core::ordering::{Archive, Commit, Refusal, Vertex};
use kith_core::proof::{Proof, SigningKey, Statement};
use kith_core::replica::{Channel, Event, Packet};
use kith_core::{CommitIndex, NodeId, NodeSet};
use kith_node::links::Links;

use super::client::{get, post, serve};
use super::proofs::proven;
use super::support::{
    Net, assert_agree, commit_until, follower_key, log, soon, start_new, transaction, until,
};
use crate::transport::fixed::all_peers;
use crate::transport::{Setup, Transport};
use crate::{Error, Followers, Node, Options, Source, SubmitError, Trouble};

/// A port for the follower with this number, and how others name it.
fn port(number: u8) -> (UdpSocket, Source) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (
        socket,
        Source::at(follower_key(number).public_key(), &address),
    )
}

fn open_on(options: Options, socket: UdpSocket) -> Options {
    options.with_socket(socket).with_followers(Followers::Any)
}

#[tokio::test]
async fn late_followers_have_the_log_through_each_other_and_under_any_formula() {
    let net = Net::new(4);
    let mut nodes = net.start_open().await;
    let count = commit_until(&nodes[0], 0, 70).await;
    let (socket, first) = port(1);
    // Any one voter is not admissible. All four are more than the first follower needs itself.
    nodes.push(start_new(open_on(net.follower(1, 1), socket)).await);
    nodes.push(start_new(net.follower(2, 4).with_sources([first])).await);
    assert_agree(&nodes, count).await;

    let more = (count..count + 600).map(|number| transaction(number, 1000));
    soon(nodes[5].submit_all(more.collect())).await.unwrap();
    assert_agree(&nodes, count + 600).await;
    proven(&net, &nodes[5], 3, 4).await;
    let mixed = vec![transaction(count + 600, 4), "".into(), transaction(0, 4)];
    let (position, reason) = (1, Refusal::Empty);
    assert_eq!(
        soon(nodes[5].submit_all(mixed)).await,
        Err(SubmitError::Refused { position, reason })
    );
    assert_agree(&nodes, count + 601).await;
}

#[tokio::test]
async fn a_follower_starts_at_a_later_commit_and_goes_on_after_a_restart() {
    let net = Net::new(1);
    let nodes = net.start_open().await;
    let (count, first) = (commit_until(&nodes[0], 0, 20).await, CommitIndex(10));
    let options = || {
        net.follower(1, 1)
            .with_store(|store| store.with_segment_bytes(1))
    };
    let follower = start_new(options().with_first_commit(first)).await;
    until("commits", || follower.history().next_commit().0 >= 20).await;
    follower.shutdown().await.unwrap();

    commit_until(&nodes[0], count, 140).await;
    let follower = Node::start(options()).await.unwrap();
    let (mut ours, mut theirs) = (follower.commits(first), nodes[0].commits(first));
    for _ in first.0..140 {
        assert_eq!(
            soon(ours.next()).await.unwrap(),
            theirs.next().await.unwrap()
        );
    }
    assert_eq!(follower.status().first_kept, first);
    assert!(matches!(
        follower.proof(CommitIndex(9)).await,
        Err(Error::Deleted { .. })
    ));
}

#[tokio::test]
async fn a_follower_answers_202_only_while_a_voter_stores() {
    let net = Net::new(1);
    let nodes = net.start_open().await;
    let options = net.follower(1, 1);
    options.create_log().unwrap();
    let (follower, address) = serve(options).await;
    until("a link", || follower.health().is_ok()).await;
    assert_eq!(post(address, b"pay bob").await.0, 202);
    assert_eq!(post(address, b"").await.0, 400);
    assert_eq!(log(&follower, 1).await, log(&nodes[0], 1).await);
    let status = get(address, "/v1/status").await.1;
    assert_eq!(
        (&status["role"], &status["name"]),
        (&"follower".into(), &"f1".into())
    );
    assert_eq!(nodes[0].status().followers, 1);

    nodes[0].shutdown().await.unwrap();
    until("no source", || follower.health() == Err(Trouble::NoSource)).await;
    assert_eq!(post(address, b"pay eve").await.0, 503);
    assert_eq!(get(address, "/v1/health").await.1["state"], "cut off");
}

#[tokio::test]
async fn followers_in_a_circle_take_no_transaction() {
    let (net, (one, first), (two, second)) = (Net::new(1), port(1), port(2));
    let one = start_new(open_on(net.follower(1, 1), one).with_sources([second])).await;
    let two = start_new(open_on(net.follower(2, 1), two).with_sources([first])).await;
    until("links", || one.health().and(two.health()).is_ok()).await;
    assert_eq!(
        one.try_submit("pay bob").await,
        Err(SubmitError::Unable(Trouble::NoVoter))
    );
}

#[tokio::test]
async fn only_those_whom_a_node_admits_can_follow_it() {
    let net = Net::new(1);
    for admitted in [vec![], vec![follower_key(2).public_key()]] {
        let number = 10 + admitted.len() as u8;
        let followers = Followers::Listed(admitted.iter().copied().collect());
        let voter = Node::start(net.options(0).with_followers(followers))
            .await
            .unwrap();
        let count = commit_until(&voter, 0, 1).await;
        let stranger = start_new(net.follower(number, 1)).await;
        let error = || stranger.status().source_links[0].last_error.clone();
        until("a refusal", || {
            error().is_some_and(|e| e.contains("nor in `followers`"))
        })
        .await;
        assert_eq!(
            (voter.status().followers, stranger.history().next_commit().0),
            (0, 0)
        );
        if !admitted.is_empty() {
            log(&start_new(net.follower(2, 1)).await, 1 + count as usize).await;
        }
        voter.shutdown().await.unwrap();
    }
}

/// A source that gives `answer` to every question.
async fn liar(net: &Net, socket: UdpSocket, answer: Vec<u8>) {
    let mut setup = Setup::new(&net.network, &follower_key(9));
    setup.socket = Some(socket);
    let mut peers = all_peers(&net.network, follower_key(9).public_key());
    (peers.peers, peers.followers) = (Vec::new(), Followers::Any);
    let (sender, mut events) = tokio::sync::mpsc::unbounded_channel();
    let transport =
        Transport::open(setup, peers, move |event, _| drop(sender.send(event))).unwrap();
    while let Some(event) = events.recv().await {
        if let Event::Received(key, request) = event
            && let Channel::Request(number) = request.channel()
        {
            // This number makes it a response to a question.
            let lie = Packet::from_body(Channel::Response(2), answer.clone().into());
            transport.respond(key, number, lie);
        }
    }
}

#[tokio::test]
async fn a_lying_source_is_found_out_and_left() {
    let net = Net::new(1);
    let network = net.network.config().digest();
    let options = net.options(0);
    let voter = Node::start(options).await.unwrap();
    let count = commit_until(&voter, 0, 3).await;
    let (true_proof, truth) = (
        proven(&net, &voter, 0, 1).await,
        log(&voter, count as usize).await,
    );
    let slot = voter
        .history()
        .vertex(CommitIndex(0), 0)
        .unwrap()
        .unwrap()
        .slot();
    voter.shutdown().await.unwrap();

    let vertex = Vertex::new(slot, NodeSet::new(), vec![], [&b"pay eve"[..]].into_iter());
    let commit = Commit::new(CommitIndex(0), network, vec![vertex.clone()]).unwrap();
    let statement = Statement::of(network, commit.summary());
    let forged = statement.signed_by(NodeId(0), SigningKey::from_seed(&[9; 32]).sign(&statement));
    let false_proof = Proof::new(network, vec![commit.summary().clone()], [forged]).unwrap();
    let answer = |proof: Proof| {
        let mut answer = Answer::default();
        (answer.commits.proofs, answer.commits.vertices) =
            (vec![proof.encode().into()], vec![vertex.clone()]);
        answer.encode()
    };
    for (number, lie) in (1..).zip([vec![0xff; 9], answer(false_proof), answer(true_proof)]) {
        let (socket, source) = port(9);
        let sources = [source].into_iter().chain(net.network.source("n1"));
        let follower = start_new(net.follower(number, 1).with_sources(sources)).await;
        let check = async {
            until("a lie", || follower.status().sources[0].lies > 0).await;
            assert_eq!(follower.history().next_commit().0, 0);
            let voters = net.start_open().await;
            assert_eq!(log(&follower, count as usize).await, truth);
            voters[0].shutdown().await.unwrap();
        };
        tokio::select! {
            () = liar(&net, socket, lie) => unreachable!(),
            () = check => {}
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "a measurement"]
async fn how_far_a_follower_is_behind_its_source() {
    const COMMITS: usize = 300;
    let net = Net::with(4, |params| {
        *params = kith_core::ordering::Params::fast_lane()
    });
    let nodes = net.start_open().await;
    let source = net.network.source("n1").unwrap();
    let follower = start_new(net.follower(1, 3).with_sources([source])).await;
    log(&follower, commit_until(&nodes[0], 0, 5).await as usize).await;
    let first = nodes[0].history().next_commit();
    let times = |node: &Node| {
        let mut commits = node.commits(first);
        tokio::spawn(async move {
            let mut times = Vec::new();
            while times.len() < COMMITS {
                commits.next().await.unwrap();
                times.push(Instant::now());
            }
            times
        })
    };
    let (theirs, ours) = (times(&nodes[0]), times(&follower));
    while !ours.is_finished() {
        nodes[1].submit(transaction(0, 512)).await.unwrap();
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    let pairs = ours.await.unwrap().into_iter().zip(theirs.await.unwrap());
    let mut lags: Vec<_> = pairs.map(|(ours, theirs)| ours - theirs).collect();
    lags.sort();
    let [median, high, most] = [COMMITS / 2, COMMITS * 99 / 100, COMMITS - 1].map(|at| lags[at]);
    let trip = nodes[0].status().links[0].round_trip.unwrap();
    println!(
        "behind by {median:.1?} in the median, {high:.1?} at 99%, {most:.1?} at most; a round trip is {trip:.1?}"
    );
}
