//! What the traces of live nodes hold.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use bytes::Bytes;
use kith_core::epochs::OwnChange;
use kith_trace::{Compare, Trace, check_agreement};

use super::support::*;
use crate::{Followers, Node, Options};

const MARK: &[u8] = b"confidential";

/// Any stretch of it that is twice as long as the mark holds the mark.
fn marked(number: usize) -> Bytes {
    MARK.repeat(1 + number % 40).into()
}

fn marks_in(directory: &Path) -> usize {
    let parts = fs::read_dir(directory).unwrap();
    let parts = parts.map(|part| fs::read(part.unwrap().path()).unwrap());
    let marks = |part: Vec<u8>| part.windows(MARK.len()).filter(|w| *w == MARK).count();
    parts.map(marks).sum()
}

#[tokio::test]
async fn a_trace_holds_no_transaction_unless_it_is_full_and_replays_either_way() {
    let net = Net::new(4);
    let directory = |name: &str| net.dir.path().join("traces").join(name);
    let start = async |options: Options| {
        let (dir, full) = (directory(options.name()), options.name() == "n4");
        let options = options.with_trace(dir).with_followers(Followers::Any);
        Node::start(options.with_trace_options(|trace| trace.full |= full)).await
    };
    // Without a quorum, the restart finds both a vertex and a queue for the trace's snapshot.
    let first = start(net.options(0)).await.unwrap();
    for number in 0..3 {
        first.submit(marked(number)).await.unwrap();
    }
    first.shutdown().await.unwrap();
    let mut nodes = Vec::new();
    for node in 0..4 {
        nodes.push(start(net.options(node)).await.unwrap());
    }
    nodes.push(start_new(net.follower(1, 3).with_trace(directory("f1"))).await);
    for number in 0..24 {
        let batch = (number..number + 4).map(marked).collect();
        nodes[number % 4].submit_all(batch).await.unwrap();
    }
    let too_large = MARK.repeat(20_000).into();
    (nodes[0].submit_all(vec![marked(0), too_large]).await).unwrap_err();
    for node in &nodes {
        log(node, 100).await;
    }
    for node in &nodes {
        node.shutdown().await.unwrap();
    }

    let traces = ["n1", "n2", "n3", "n4", "f1"].map(|name| {
        let (trace, is_full) = (Trace::open(directory(name)).unwrap(), name == "n4");
        assert_eq!(marks_in(&directory(name)) > 0, is_full, "{name}");
        let report = trace.replay(Compare::Actions).unwrap();
        assert_eq!(report.divergence, None, "{name}");
        assert_eq!(report.full_parts, u64::from(is_full));
        assert_eq!(trace.summarise().unwrap().transactions, 100, "{name}");
        trace
    });
    let agreement = check_agreement(&traces).unwrap();
    assert!(agreement.shared > 0 && agreement.conflict.is_none());
}

#[tokio::test]
async fn only_the_owner_may_read_traces_and_handovers_even_old_ones() {
    let net = Net::new(1);
    let dirs = ["trace", "handovers"].map(|name| net.dir.path().join(name));
    dirs.iter().for_each(|dir| fs::create_dir(dir).unwrap());
    for _ in 0..2 {
        let options = net.options(0).with_state_dir(net.dir.path()).unwrap();
        let node = Node::start(options.with_trace(&dirs[0])).await.unwrap();
        let changed = soon(node.change_with_new_key(OwnChange::default())).await;
        node.shutdown().await.unwrap();
        for dir in &dirs {
            let files: Vec<_> = fs::read_dir(dir).unwrap().map(Result::unwrap).collect();
            assert!(files.len() as u64 >= changed.as_ref().unwrap().number());
            for file in files {
                let mode = file.metadata().unwrap().permissions().mode();
                assert_eq!(mode & 0o777, 0o600, "{file:?}");
                fs::set_permissions(file.path(), PermissionsExt::from_mode(0o644)).unwrap();
            }
        }
    }
}
