//! What surrounds a node cannot hang or kill it unseen: clients, the disk, links, and its own output.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use serde_json::Value;

use crate::client::{Client, Load, assert_agree};
use crate::net::Net;
use crate::until;

const FEW_DESCRIPTORS: &[&str] = &["sh", "-c", "ulimit -n 256; exec \"$@\"", "sh"];

/// Starts the first node with 256 descriptors, and a quorum around it.
fn with_few_descriptors() -> Net {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = Some(maximum.unwrap_or(u64::MAX).min(4096));
    setrlimit(Resource::Nofile, Rlimit { current, maximum }).unwrap();
    let mut net = Net::init("threshold-4", &[]);
    net.spawn(0, FEW_DESCRIPTORS, &[]);
    net.start(1..3);
    net.await_http(0);
    net.await_voters(&[0], 0);
    net
}

#[test]
fn idle_clients_cannot_starve_the_log() {
    let net = with_few_descriptors();
    let connect = |_| TcpStream::connect(net.clients[0].0).unwrap();
    let _idle: Vec<_> = (0..300).map(connect).collect();
    let load = Load::start(&net.clients[1..3], 100_000, 5);
    let second = format!("{}/000000000001.log", net.field(0, "data_dir"));
    until("a new segment", || {
        assert!(!net.stderr(0).contains("open files"));
        fs::exists(&second).unwrap()
    });
    assert_agree(&net.clients[..3], &load.stop());
}

/// One request on a connection that stays open. `None` if it is closed.
fn poll(stream: &mut BufReader<TcpStream>) -> Option<()> {
    let request = b"GET /v1/commits?limit=0 HTTP/1.1\r\n\r\n";
    stream.get_mut().write_all(request).ok()?;
    stream
        .skip_until(b'}')
        .ok()
        .filter(|&read| read > 0)
        .map(drop)
}

#[test]
fn pooled_clients_lock_nobody_out() {
    let (net, done) = (with_few_descriptors(), AtomicBool::new(false));
    let client = net.clients[0];
    let connect = || {
        let stream = TcpStream::connect(client.0).ok()?;
        stream.set_read_timeout(Some(Duration::from_secs(1))).ok()?;
        Some(BufReader::new(stream))
    };
    let keep_polling = || {
        let mut pooled = connect();
        while !done.load(Ordering::Relaxed) {
            if pooled.as_mut().and_then(poll).is_none() {
                pooled = connect();
            }
            thread::sleep(Duration::from_millis(500));
        }
    };
    let codes = thread::scope(|scope| {
        (0..600).for_each(|_| _ = scope.spawn(keep_polling));
        thread::sleep(Duration::from_secs(1));
        let codes = ["/metrics", "/v1/status", "/v1/health"].map(|path| client.code_of(path));
        done.store(true, Ordering::Relaxed);
        codes
    });
    assert_eq!(codes, [Some(200); 3]);
    assert!(
        net.stderr(0)
            .contains("HTTP is at its cap of 96 connections")
    );
}

fn assert_refuses(client: Client, state: &str, cause: &str) {
    until(state, || client.status()["state"] == state);
    for start in ["GET /v1/health", "POST /v1/transactions"] {
        let (code, answer) = client.request(start, b"never").unwrap();
        assert!(
            code == 503 && answer["error"].to_string().contains(cause),
            "{answer}"
        );
    }
}

/// Makes a library to preload from a C file beside this one.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn compile(net: &Net, name: &str) -> std::path::PathBuf {
    let library = net.dir.path().join(format!("{name}.so"));
    let source = format!("{}/tests/node/{name}.c", env!("CARGO_MANIFEST_DIR"));
    let mut compiler = std::process::Command::new("cc");
    compiler.args(["-shared", "-fPIC", &source, "-o"]);
    assert!(compiler.arg(&library).status().unwrap().success());
    library
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn a_clock_that_is_a_day_off_and_time_that_stands_still_are_reported() {
    const DAY: i64 = 86_400;
    let mut net = Net::init("threshold-4", &[]);
    let library = compile(&net, "shifted_clock");
    for (node, shift) in [DAY, DAY, 0, 2 * DAY].into_iter().enumerate() {
        let mut command = net.command(node, &[], &[]);
        command.env("LD_PRELOAD", &library);
        command.env("SHIFT_SECONDS", shift.to_string());
        net.run(node, command);
    }
    let _load = Load::start(&net.clients, 8, 50);
    let figure = |net: &Net, node: usize, name: &str| -> f64 {
        let metrics = net.clients[node].exchange("GET /metrics", b"").unwrap().1;
        let metrics = String::from_utf8(metrics).unwrap();
        let value = metrics.lines().find_map(|line| line.strip_prefix(name));
        value.unwrap().trim().parse().unwrap()
    };
    for (node, name, side, offset) in [(2, "n3", "behind", -DAY), (3, "n4", "ahead of", DAY)] {
        let of_peer = format!("kith_peer_clock_offset_seconds{{peer=\"{name}\"}}");
        for (node, owner, metric) in [
            (node, "this node", "kith_clock_offset_seconds"),
            (0, name, &of_peer),
        ] {
            let parts = ["WARN", &format!("the clock of {owner} is"), side];
            let is_warning = |line: &str| parts.iter().all(|part| line.contains(part));
            until(owner, || net.stderr(node).lines().any(is_warning));
            assert!((figure(&net, node, metric) - offset as f64).abs() < 600.0);
        }
    }
    let log = net.stderr(0);
    assert!(
        !log.contains("clock of this node") && !log.contains("stands still"),
        "{log}"
    );

    net.kill(0..4);
    net.start(0..4);
    until("a warning", || net.stderr(0).contains("stands still"));
    assert_eq!(figure(&net, 0, "kith_commit_time_stalled"), 1.0);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs `unshare -rm`, to mount a small disk"]
fn a_small_disk_serves_until_it_is_nearly_full_and_again_once_space_is_freed() {
    let mut net = Net::init("threshold-4", &[]);
    let data_dir = net.field(0, "data_dir").to_owned();
    let script = r#"cp -a "$0" "$0.copy" && mount -t tmpfs -o size=48m tmpfs "$0" &&
        cp "$0.copy"/* "$0" && head -c 16M /dev/zero > "$0/ballast" && exec "$@""#;
    net.spawn(0, &["unshare", "-rm", "sh", "-c", script, &data_dir], &[]);
    net.start(1..4);
    net.await_http(0);
    let client = net.clients[0];
    let load = Load::start(&[client; 8], 100_000, 0);
    assert_refuses(client, "disk full", "the disk is nearly full");
    let mut accepted = load.stop();
    assert!(accepted.len() > 150, "{}", accepted.len());
    assert!(net.stderr(0).contains("running low"));
    assert_agree(&net.clients, &accepted);
    fs::remove_file(format!("/proc/{}/root{data_dir}/ballast", net.pid(0))).unwrap();
    accepted.push(client.submit_until_taken());
    assert_agree(&net.clients, &accepted);
}

#[test]
fn neither_an_empty_filter_nor_a_hang_up_silences_a_node() {
    let mut net = Net::init("threshold-4", &[]);
    for (node, filter) in ["", " ", "quinn=warn", "error"].into_iter().enumerate() {
        let mut command = net.command(node, &[], &[]);
        command.env("RUST_LOG", filter);
        net.run(node, command);
        net.await_http(node);
        net.signal(node, Signal::HUP);
    }
    assert_agree(&net.clients, &[net.clients[0].submit_until_taken()]);
    (0..4).for_each(|node| net.stop(node));
    let has_logged = [0, 1, 2, 3].map(|node| net.stderr(node).contains("started"));
    assert_eq!(has_logged, [true, true, true, false]);
}

#[test]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn a_hung_sync_is_reported_and_a_second_signal_ends_the_node() {
    let mut net = Net::init("threshold-4", &[]);
    let (library, flag) = (compile(&net, "hanging_sync"), net.dir.path().join("hang"));
    let spawn = |net: &mut Net| {
        let mut command = net.command(0, &[], &[]);
        command.env("LD_PRELOAD", &library).env("HANG_WHILE", &flag);
        net.run(0, command);
    };
    let end = |net: &mut Net| {
        until("the end", || {
            net.signal(0, Signal::TERM);
            net.has_exited(0)
        });
        assert_eq!(net.await_exit(0).code(), Some(2));
    };
    spawn(&mut net);
    net.start(1..4);
    net.await_http(0);
    let mut accepted = vec![net.clients[0].submit(8).unwrap()];
    fs::write(&flag, "").unwrap();
    assert_eq!(net.clients[0].submit(8), None);
    assert_refuses(net.clients[0], "disk stalled", "the disk is stalled");
    until("a warning", || {
        net.stderr(0).contains("the disk is stalled")
    });
    net.signal(0, Signal::TERM);
    until("the first signal", || {
        net.stderr(0).contains("shutting down")
    });
    assert_eq!(net.clients[0].status()["state"], "disk stalled");
    end(&mut net);

    spawn(&mut net);
    until("a warning", || {
        net.stderr(0).contains("stalled or slow: opening")
    });
    end(&mut net);
    net.start([0]);
    accepted.push(net.clients[0].submit(8).unwrap());
    assert_agree(&net.clients, &accepted);
}

#[test]
fn a_node_whose_links_fall_silent_is_cut_off() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..4);
    let client = net.clients[0];
    until("health", || client.code_of("/v1/health") == Some(200));
    (1..4).for_each(|node| net.signal(node, Signal::STOP));
    assert_refuses(client, "cut off", "cut off");
    until("a warning", || net.stderr(0).contains("cut off"));
    (1..4).for_each(|node| net.signal(node, Signal::CONT));
    until("health", || client.code_of("/v1/health") == Some(200));
    assert_agree(&net.clients, &[client.submit(8).unwrap()]);
}

#[test]
fn an_output_that_is_full_or_closed_holds_nothing_up() {
    let mut net = Net::init("threshold-4", &[]);
    let mut readers = Vec::new();
    for node in 0..3 {
        let (reader, mut writer) = UnixStream::pair().unwrap();
        writer.set_nonblocking(true).unwrap();
        while writer.write(&[b'\n'; 512]).is_ok() {}
        // The first blocks, the second refuses for now, and the third is closed.
        writer.set_nonblocking(node == 1).unwrap();
        readers.extend((node < 2).then_some(reader));
        let (mut command, writer) = (net.command(node, &[], &[]), OwnedFd::from(writer));
        command.stdout(writer.try_clone().unwrap()).stderr(writer);
        net.run(node, command);
    }
    (0..3).for_each(|node| net.await_http(node));
    let clients = net.clients[..3].to_vec();
    assert_agree(&clients, &[clients[0].submit(8).unwrap()]);
    for node in [0, 2] {
        net.signal(node, Signal::TERM);
        assert!(net.await_exit(node).success());
    }
    let mut lines = BufReader::new(&readers[1]).lines();
    assert!(lines.any(|line| line.unwrap().contains("started")));
}

#[test]
fn no_line_of_json_has_a_key_twice() {
    let mut net = Net::init("threshold-4", &[]);
    net.spawn(0, &[], &["--json"]);
    net.start(1..2);
    until("a link", || net.stderr(0).contains("connected"));
    net.signal(0, Signal::TERM);
    assert!(net.await_exit(0).success());
    for line in net.stderr(0).lines() {
        // A key that came twice would be lost on the way.
        let parsed: Value = serde_json::from_str(line).unwrap();
        assert_eq!(parsed.to_string().len(), line.len(), "{line}");
        assert!(
            parsed["span"]["node"] == "n1" || line.contains("shutting down"),
            "{line}"
        );
    }
}
