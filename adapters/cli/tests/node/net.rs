//! A network that `kith init` has made, and its processes.

use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::ops::Range;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::client::Client;
use crate::{KITH, json_of, system, text, until};

/// Below the ports that the system hands out. A block belongs to whoever holds its last port.
const PORTS: Range<u16> = 20_000..32_000;
const BLOCK: u16 = 16;

pub(crate) struct Net {
    pub(crate) dir: TempDir,
    pub(crate) clients: Vec<Client>,
    /// The binary that nodes are started with.
    pub(crate) program: String,
    nodes: Vec<Value>,
    processes: Vec<Option<Child>>,
    _reservation: TcpListener,
}

fn reserve_ports() -> (u16, TcpListener) {
    let tcp = |port| TcpListener::bind(("127.0.0.1", port)).ok();
    let is_free = |port| tcp(port).is_some() && UdpSocket::bind(("127.0.0.1", port)).is_ok();
    let reserve = |base| Some((base, tcp(base + BLOCK - 1)?));
    let mut blocks = PORTS.step_by(BLOCK.into()).filter_map(reserve);
    blocks
        .find(|&(base, _)| (base..base + BLOCK - 1).all(is_free))
        .unwrap()
}

impl Net {
    pub(crate) fn init(name: &str, options: &[&str]) -> Self {
        let (dir, (base, _reservation)) = (tempfile::tempdir().unwrap(), reserve_ports());
        let (trust, base) = (system(name), base.to_string());
        let args = [
            "init",
            text(&trust),
            "--dir",
            text(dir.path()),
            "--base-port",
            &base,
        ];
        let made = json_of(&[&args, options].concat());
        let nodes = made["nodes"].as_array().unwrap().clone();
        let client = |node: &Value| {
            let address = node["http"].as_str().unwrap().strip_prefix("http://");
            Client(address.unwrap().parse().unwrap())
        };
        Self {
            clients: nodes.iter().map(client).collect(),
            processes: nodes.iter().map(|_| None).collect(),
            program: KITH.into(),
            dir,
            nodes,
            _reservation,
        }
    }

    /// Makes a follower with `kith keygen` and `kith join`, and returns its number.
    pub(crate) fn join(&mut self, name: &str, options: &[&str]) -> usize {
        let (node, dir) = (self.nodes.len(), self.dir.path().join(name));
        let mut address = self.clients[0].0;
        address.set_port(address.port() + node as u16);
        let keys = json_of(&[
            "keygen",
            name,
            "--dir",
            text(&dir),
            "--address",
            &address.to_string(),
        ]);
        let network = self.network_file();
        let mut made = json_of(&[&["join", text(&network), "--dir", text(&dir)], options].concat());
        assert_eq!(made["http"], format!("http://{address}"));
        made["card"] = keys["card"].clone();
        self.nodes.push(made);
        self.clients.push(Client(address));
        self.processes.push(None);
        node
    }

    pub(crate) fn network_file(&self) -> PathBuf {
        PathBuf::from(self.field(0, "config")).with_file_name("network.toml")
    }

    pub(crate) fn field(&self, node: usize, key: &str) -> &str {
        self.nodes[node][key].as_str().unwrap()
    }

    /// Replaces `old` in one of the node's files.
    pub(crate) fn rewrite(&self, node: usize, file: &str, old: &str, new: &str) {
        let path = PathBuf::from(self.field(node, "config")).with_file_name(file);
        fs::write(&path, fs::read_to_string(&path).unwrap().replace(old, new)).unwrap();
    }

    fn log_path(&self, node: usize) -> PathBuf {
        self.dir.path().join(format!("{node}.stderr"))
    }

    /// All that the node's processes have logged.
    pub(crate) fn stderr(&self, node: usize) -> String {
        fs::read_to_string(self.log_path(node)).unwrap_or_default()
    }

    /// Starts `before... kith node CONFIG after...`, without waiting for it.
    pub(crate) fn spawn(&mut self, node: usize, before: &[&str], after: &[&str]) {
        self.run(node, self.command(node, before, after));
    }

    pub(crate) fn command(&self, node: usize, before: &[&str], after: &[&str]) -> Command {
        let words = [
            before,
            &[&self.program, "node", self.field(node, "config")],
            after,
        ]
        .concat();
        let log = File::options()
            .append(true)
            .create(true)
            .open(self.log_path(node));
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).env_remove("RUST_LOG");
        command.stdout(Stdio::null()).stderr(log.unwrap());
        command
    }

    pub(crate) fn run(&mut self, node: usize, mut command: Command) {
        assert!(
            self.processes[node]
                .replace(command.spawn().unwrap())
                .is_none()
        );
    }

    pub(crate) fn await_http(&mut self, node: usize) {
        until("a node's HTTP", || {
            let exited = self.processes[node].as_mut().unwrap().try_wait().unwrap();
            assert_eq!(exited, None, "{}", self.stderr(node));
            !self.clients[node].status().is_null()
        });
    }

    pub(crate) fn start(&mut self, nodes: impl IntoIterator<Item = usize> + Clone) {
        nodes
            .clone()
            .into_iter()
            .for_each(|n| self.spawn(n, &[], &[]));
        nodes.into_iter().for_each(|node| self.await_http(node));
    }

    pub(crate) fn pid(&self, node: usize) -> u32 {
        self.processes[node].as_ref().unwrap().id()
    }

    pub(crate) fn signal(&self, node: usize, signal: Signal) {
        kill_process(
            Pid::from_child(self.processes[node].as_ref().unwrap()),
            signal,
        )
        .unwrap();
    }

    pub(crate) fn has_exited(&mut self, node: usize) -> bool {
        let child = self.processes[node].as_mut().unwrap();
        child.try_wait().unwrap().is_some()
    }

    pub(crate) fn await_exit(&mut self, node: usize) -> ExitStatus {
        until("a node's exit", || self.has_exited(node));
        self.processes[node].take().unwrap().wait().unwrap()
    }

    /// SIGKILL for all of them at once. None may have stopped by itself.
    pub(crate) fn kill(&mut self, nodes: impl IntoIterator<Item = usize> + Clone) {
        nodes
            .clone()
            .into_iter()
            .for_each(|n| self.signal(n, Signal::KILL));
        for node in nodes {
            assert_eq!(self.await_exit(node).code(), None, "{}", self.stderr(node));
        }
    }

    /// No node has blamed another, as it would for a second vertex in a round, or raised an alarm.
    pub(crate) fn assert_no_complaints(&self) {
        for log in (0..self.nodes.len()).map(|node| self.stderr(node)) {
            assert!(!log.contains("a peer ") && !log.contains("ERROR"), "{log}");
        }
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for child in self.processes.iter().flatten() {
                let _ = kill_process(Pid::from_child(child), Signal::CONT);
            }
            for (node, client) in self.clients.iter().enumerate() {
                eprintln!("node {node}: {}\n{}", client.status(), self.stderr(node));
            }
        }
        for child in self.processes.iter_mut().flatten() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
