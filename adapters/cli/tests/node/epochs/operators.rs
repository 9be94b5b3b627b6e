//! The procedures of the manual, as operators carry them out.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Output;

use serde_json::Value;

use crate::client::{Load, assert_agree, number_of};
use crate::net::Net;
use crate::{json_of, kith, text, until};

pub(super) const FOUNDERS: [usize; 4] = [0, 1, 2, 3];

impl Net {
    /// The founders `a` to `d`, once they have dealt their coin.
    pub(crate) fn found() -> Self {
        let mut net = Self::empty();
        let founders = ["a", "b", "c", "d"].map(|name| net.keygen(name));
        net.write_genesis(&founders, &net.genesis());
        for node in founders {
            assert_eq!(net.join_to(node, &net.genesis(), &[]), "voter");
        }
        net.start(founders);
        net.await_voters(&founders, 1);
        net
    }

    pub(crate) fn genesis(&self) -> PathBuf {
        self.dir.path().join("genesis")
    }

    pub(crate) fn write_genesis(&self, founders: &[usize], dir: &Path) -> Value {
        let trust = self.trust_among(&Vec::from_iter(0..founders.len()));
        let mut args = vec!["genesis", &trust, "--dir", text(dir)];
        args.extend(founders.iter().map(|&node| self.field(node, "card")));
        json_of(&args)
    }

    /// More than two thirds of `members`.
    pub(crate) fn formula_over(&self, members: &[usize]) -> String {
        let names: Vec<_> = members
            .iter()
            .map(|&node| self.field(node, "name"))
            .collect();
        format!("{} of ({})", 2 * names.len() / 3 + 1, names.join(", "))
    }

    /// The path of a trust file in which all have [that formula](Self::formula_over).
    pub(crate) fn trust_among(&self, members: &[usize]) -> String {
        let formula = self.formula_over(members);
        self.trust_of(&Vec::from_iter(
            members
                .iter()
                .map(|&node| (self.field(node, "name"), &*formula)),
        ))
    }

    pub(crate) fn trust_of(&self, formulas: &[(&str, &str)]) -> String {
        let line = |(name, formula): &(_, _)| format!("nodes.{name}.quorums = \"{formula}\"\n");
        let content = format!(
            "version = 1\n{}",
            formulas.iter().map(line).collect::<String>()
        );
        let path = self.dir.path().join(format!(
            "{:?}.toml",
            kith_core::Digest::of(content.as_bytes())
        ));
        fs::write(&path, content).unwrap();
        text(&path).into()
    }

    pub(crate) fn load(&self, nodes: &[usize]) -> Load {
        Load::start(
            &Vec::from_iter(nodes.iter().map(|&node| self.clients[node])),
            200,
            20,
        )
    }

    /// `kith COMMAND CONFIG args...`
    pub(crate) fn call<'a>(
        &'a self,
        command: &'a str,
        node: usize,
        args: &[&'a str],
    ) -> Vec<&'a str> {
        [&[command, self.field(node, "config")], args].concat()
    }

    #[track_caller]
    pub(crate) fn approve(&self, node: usize, args: &[&str]) -> Value {
        json_of(&self.call("approve", node, args))
    }

    /// Returns the epoch, once the node is in it.
    #[track_caller]
    pub(crate) fn change(&self, node: usize, args: &[&str]) -> u64 {
        json_of(&self.call("change", node, args))["epoch"]
            .as_u64()
            .unwrap()
    }

    pub(crate) fn export(&self, node: usize) -> PathBuf {
        let dir = tempfile::tempdir_in(&self.dir).unwrap().keep();
        let made = json_of(&self.call("export", node, &["--dir", text(&dir)]));
        made["network"].as_str().unwrap().into()
    }

    pub(crate) fn epoch(&self, node: usize) -> u64 {
        self.clients[node].figure("epoch")
    }

    pub(crate) fn await_voters(&self, nodes: &[usize], epoch: u64) {
        until(&format!("voters in epoch {epoch}"), || {
            let mut states = nodes.iter().map(|&node| self.clients[node].status());
            states.all(|state| state["epoch"].as_u64() >= Some(epoch) && state["role"] == "voter")
        });
    }

    pub(crate) fn await_standing(&self, node: usize, standing: &str) {
        until(standing, || {
            self.clients[node].status()["standing"] == standing
        });
    }

    /// Each approves, sees one digest, and comes to vote in the next epoch.
    pub(crate) fn pass(&self, nodes: &[usize], args: &[&str]) {
        let epoch = self.approve_on(nodes, args);
        self.await_voters(nodes, epoch);
    }

    /// Returns the epoch that the change will open.
    fn approve_on(&self, nodes: &[usize], args: &[&str]) -> u64 {
        let epoch = self.epoch(nodes[0]) + 1;
        let digests: Vec<_> = nodes
            .iter()
            .map(|&node| self.approve(node, args)["change"].take())
            .collect();
        assert!(
            digests
                .iter()
                .all(|digest| digest.is_string() && *digest == digests[0]),
            "{digests:?}"
        );
        epoch
    }

    pub(crate) fn is_up(&self, node: usize) -> bool {
        !self.clients[node].status().is_null()
    }

    /// Those members that are up put `new` in the place of `old`, which is stopped when it says that
    /// it may. Returns the transactions that it has given back.
    pub(crate) fn replace(&mut self, members: &mut Vec<usize>, old: usize, new: usize) -> Vec<u64> {
        let approvers: Vec<_> = members
            .iter()
            .copied()
            .filter(|&node| self.is_up(node))
            .collect();
        members.retain(|&node| node != old);
        members.push(new);
        let (network, formula) = (self.export(old), self.formula_over(members));
        assert_eq!(
            self.join_to(new, &network, &["--quorums", &formula]),
            "follower"
        );
        self.start([new]);
        let epoch = self.approve_on(
            &approvers,
            &[&self.trust_among(members), self.field(new, "card")],
        );
        self.await_voters(
            &Vec::from_iter(members.iter().copied().filter(|&node| self.is_up(node))),
            epoch,
        );
        self.await_standing(old, "left");
        self.stop(old);
        self.returned(old)
    }

    pub(crate) fn returned(&self, node: usize) -> Vec<u64> {
        let dir = Path::new(self.field(node, "config")).with_file_name("returned");
        let files = fs::read_dir(dir).into_iter().flatten();
        let lines: String = files
            .map(|file| fs::read_to_string(file.unwrap().path()).unwrap())
            .collect();
        lines.lines().map(number_of).collect()
    }

    /// With `other` killed, a network of four commits only if `node` votes.
    pub(crate) fn assert_needed(&mut self, node: usize, other: usize) {
        self.kill([other]);
        assert_agree(
            &[self.clients[node]],
            &[self.clients[node].submit_until_taken()],
        );
        self.start([other]);
    }

    /// Each accepted transaction is either returned or committed, once and in one order. Nobody has
    /// been blamed.
    pub(crate) fn assert_each_once(&self, nodes: &[usize], accepted: &[u64], returned: &[u64]) {
        let clients: Vec<_> = nodes.iter().map(|&node| self.clients[node]).collect();
        let mut due: Vec<_> = accepted
            .iter()
            .copied()
            .filter(|number| !returned.contains(number))
            .collect();
        // What any node still holds comes before its last.
        due.extend(clients.iter().map(|client| client.submit_until_taken()));
        assert_agree(&clients, &due);
        let log = clients[0].log_with(&due);
        assert!(
            log.iter()
                .flat_map(|(_, numbers)| numbers)
                .all(|number| !returned.contains(number))
        );
        self.assert_no_complaints();
    }

    /// `kith verify` on the node's proof of a commit.
    pub(crate) fn verify(&self, node: usize, index: u64, network: &Path, formula: &str) -> Output {
        let (start, path) = (
            format!("GET /v1/commits/{index}/proof"),
            self.dir.path().join("proof"),
        );
        until("a proof", || {
            let (code, proof) = self.clients[node].exchange(&start, b"").unwrap();
            fs::write(&path, proof).unwrap();
            code == 200
        });
        kith(&[
            "verify",
            text(&path),
            "--network",
            text(network),
            "--quorums",
            formula,
            "--json",
        ])
    }

    /// A signature beyond the node's own quorum may be a moment late.
    pub(crate) fn assert_proves(&self, node: usize, index: u64, network: &Path, formula: &str) {
        let commit = self.clients[node].commits(index as usize).1["commits"][0].take();
        until("a proof that holds", || {
            let output = self.verify(node, index, network, formula);
            assert_ne!(output.status.code(), Some(2), "{output:?}");
            let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
            output.status.success()
                && ["index", "digest", "epoch"]
                    .iter()
                    .all(|key| verdict[key] == commit[key])
        });
    }
}
