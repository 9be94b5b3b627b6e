//! The socket alone, with a stand-in for the node.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use tokio::runtime::Runtime;

use super::message::{self, HEAD_BYTES, MAX_REQUEST_BYTES};
use super::server::Socket;
use super::{Remote, Reply, Request, path};

const PATIENCE: Duration = Duration::from_secs(60);

/// It answers a survey, and nothing else ever.
fn serve(path: &Path) -> Runtime {
    let runtime = Runtime::new().unwrap();
    let socket = runtime.block_on(async { Socket::bind(path) }).unwrap();
    runtime.spawn(socket.serve(|request| async move {
        match request {
            Request::Survey => Reply::Done,
            _ => std::future::pending().await,
        }
    }));
    runtime
}

fn assert_answers(path: &Path) {
    let mut call = Remote::at(path).call(&Request::Survey).unwrap();
    assert_eq!(call.reply(PATIENCE).unwrap(), Some(Reply::Done));
}

#[test]
fn the_socket_is_its_owners_alone_at_any_depth_and_goes_with_the_node() {
    let root = tempfile::tempdir().unwrap();
    for dir in [root.path().into(), root.path().join("deep/".repeat(60))] {
        fs::create_dir_all(&dir).unwrap();
        let socket = dir.join("control.sock");
        let node = serve(&socket);
        assert_eq!(
            socket.metadata().unwrap().permissions().mode() & 0o777,
            0o600
        );
        assert_answers(&socket);
        let connect =
            |link: &Path| UnixStream::connect(link.join("control.sock")).map(|_| link.to_owned());
        assert!(!path::through_link(&dir, connect).unwrap().exists());

        let mut waiting = Remote::at(&socket).call(&Request::Epoch(1)).unwrap();
        assert_eq!(waiting.reply(Duration::ZERO).unwrap(), None);
        drop(node);
        assert!(
            waiting
                .reply(PATIENCE)
                .unwrap_err()
                .to_string()
                .contains("stopped before it answered")
        );
        assert!(!socket.exists());
        let error = Remote::at(socket).call(&Request::Survey).unwrap_err();
        assert!(error.to_string().contains("must be running"), "{error}");
    }
}

#[test]
fn only_a_dead_socket_is_replaced() {
    let dir = tempfile::tempdir().unwrap();
    let (socket, file) = (dir.path().join("socket"), dir.path().join("file"));
    drop(UnixListener::bind(&socket).unwrap());
    fs::write(&file, "mine").unwrap();
    let node = serve(&socket);
    for taken in [&socket, &file] {
        assert!(node.block_on(async { Socket::bind(taken) }).is_err());
    }
    assert_answers(&socket);
    assert_eq!(fs::read(file).unwrap(), b"mine");
}

#[test]
fn a_bad_request_gets_its_cause_and_an_abandoned_one_frees_its_place() {
    let dir = tempfile::tempdir().unwrap();
    let socket = dir.path().join("socket");
    let _node = serve(&socket);
    let too_long = [&[1][..], &(MAX_REQUEST_BYTES as u32 + 1).to_be_bytes()].concat();
    for (bytes, words) in [
        (&too_long[..], "the limit is"),
        (b"GET /", "same release"),
        (&[1, 0, 0, 0, 1, 99], "not one that this release knows"),
        (&[1, 0, 0, 0, 2, 0, 0], "not one that this release knows"),
    ] {
        let (mut stream, mut frame) = (UnixStream::connect(&socket).unwrap(), Vec::new());
        stream.write_all(bytes).unwrap();
        stream.read_to_end(&mut frame).unwrap();
        let reply = message::decode(&frame[HEAD_BYTES..]).unwrap();
        assert!(
            matches!(&reply, Reply::Failed(cause) if cause.contains(words)),
            "{reply:?}"
        );
    }
    for _ in 0..100 {
        Remote::at(&socket).call(&Request::Epoch(1)).unwrap();
    }
    assert_answers(&socket);
}
