//! A network on loopback: its directories and its processes.

use std::fs::{self, File};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::client::Client;
use crate::{KITH, json_from, json_of, system, text, until};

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
    base_port: u16,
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
    /// It has ports, and no nodes yet.
    pub(crate) fn empty() -> Self {
        let (base_port, _reservation) = reserve_ports();
        Self {
            dir: tempfile::tempdir().unwrap(),
            clients: Vec::new(),
            program: KITH.into(),
            nodes: Vec::new(),
            processes: Vec::new(),
            base_port,
            _reservation,
        }
    }

    pub(crate) fn init(name: &str, options: &[&str]) -> Self {
        Self::init_with(KITH, name, options)
    }

    pub(crate) fn init_with(program: &str, name: &str, options: &[&str]) -> Self {
        let mut net = Self::empty();
        net.program = program.into();
        let mut init = Command::new(program);
        init.args([
            "init",
            "--json",
            text(&system(name)),
            "--dir",
            text(net.dir.path()),
        ]);
        init.args(["--base-port", &net.base_port.to_string()])
            .args(options);
        for node in json_from(init.output().unwrap())["nodes"]
            .as_array()
            .unwrap()
        {
            net.add(node.clone());
        }
        net
    }

    fn add(&mut self, files: Value) -> usize {
        self.clients.push(Client(self.address(self.nodes.len())));
        self.nodes.push(files);
        self.processes.push(None);
        self.nodes.len() - 1
    }

    /// That of a node, or a spare one for a number that no node has.
    pub(crate) fn address(&self, number: usize) -> SocketAddr {
        assert!(number < usize::from(BLOCK - 1));
        ([127, 0, 0, 1], self.base_port + number as u16).into()
    }

    /// Runs `kith keygen`, and returns the node's number.
    pub(crate) fn keygen(&mut self, name: &str) -> usize {
        self.keygen_in(name, &self.dir.path().join(name))
    }

    pub(crate) fn keygen_in(&mut self, name: &str, dir: &Path) -> usize {
        let address = self.address(self.nodes.len()).to_string();
        self.add(json_of(&[
            "keygen",
            name,
            "--dir",
            text(dir),
            "--address",
            &address,
        ]))
    }

    /// Runs `kith join` in the directory of the node's card, and returns its role.
    pub(crate) fn join_to(&mut self, node: usize, network: &Path, options: &[&str]) -> Value {
        let dir = Path::new(self.field(node, "card")).parent().unwrap();
        let made = json_of(&[&["join", text(network), "--dir", text(dir)], options].concat());
        assert_eq!(made["http"], format!("http://{}", self.address(node)));
        for key in ["config", "data_dir"] {
            self.nodes[node][key] = made[key].clone();
        }
        made["role"].clone()
    }

    /// Makes a follower with `kith keygen` and `kith join`, and returns its number.
    pub(crate) fn join(&mut self, name: &str, options: &[&str]) -> usize {
        let node = self.keygen(name);
        assert_eq!(
            self.join_to(node, &self.network_file(), options),
            "follower"
        );
        node
    }

    pub(crate) fn network_file(&self) -> PathBuf {
        PathBuf::from(self.field(0, "config")).with_file_name("network.toml")
    }

    pub(crate) fn field(&self, node: usize, key: &str) -> &str {
        self.nodes[node][key].as_str().unwrap()
    }

    pub(crate) fn set_config(&mut self, node: usize, path: &str) {
        self.nodes[node]["config"] = path.into();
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

    /// SIGTERM, which must end it cleanly.
    pub(crate) fn stop(&mut self, node: usize) {
        self.signal(node, Signal::TERM);
        assert!(self.await_exit(node).success(), "{}", self.stderr(node));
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
