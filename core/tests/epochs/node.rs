//! One node, with all that its driver keeps.

use std::collections::BTreeMap;

use kith_core::epochs::{
    Alarm, Card, Contacts, Epoch, Epochs, Job, Keyring, Lineage, NamedFormula, Nonce, Note,
    Outcome, Returned, Setup, Standing, Start, Task,
};
use kith_core::ordering::{Commit, Record};
use kith_core::proof::{PublicKey, SigningKey};
use kith_core::{CommitIndex, Digest, Fault};

pub(crate) fn key_of(seed: &str) -> SigningKey {
    SigningKey::from_seed(&Digest::of(seed.as_bytes()).0)
}

pub(crate) fn card_of(name: &str) -> Card {
    Card::new(name, format!("{name}:1"), &key_of(name))
}

/// `threshold` of the names in `names`, which are one letter each.
pub(crate) fn of(threshold: usize, names: &str) -> NamedFormula {
    let names: Vec<_> = names.chars().map(String::from).collect();
    NamedFormula::threshold(threshold, &names).unwrap()
}

pub(crate) fn names(epoch: &Epoch) -> String {
    epoch.trust().names(epoch.trust().nodes()).concat()
}

pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) keyring: Keyring,
    pub(crate) keys: Vec<PublicKey>,
    pub(crate) formula: Option<NamedFormula>,
    pub(crate) sources: Vec<PublicKey>,
    /// Whether it may contradict itself and raise alarms. It gets no load.
    pub(crate) is_twin: bool,
    /// What a faulty node makes of the outcome of each job.
    pub(crate) cheat: Option<fn(&mut Outcome)>,
    /// Whether its checks of changes wait in `checks`, for the story to finish them.
    pub(crate) is_slow_to_check: bool,
    pub(crate) checks: Vec<Job>,
    /// The one transaction that its application refuses.
    pub(crate) refuses: Option<&'static str>,
    /// `None` while it is off.
    pub(crate) machine: Option<Epochs>,
    pub(crate) log: Vec<Record>,
    pub(crate) commits: Vec<Commit>,
    pub(crate) lineage: Lineage,
    pub(crate) returned: BTreeMap<CommitIndex, Returned>,
    pub(crate) contacts: Option<Contacts>,
    pub(crate) notes: Vec<Note>,
    pub(crate) blamed: Vec<(PublicKey, Fault)>,
    pub(crate) alarms: Vec<Alarm>,
    pub(crate) tasks: Vec<Task>,
}

impl Node {
    pub(crate) fn new(name: &str, lineage: Lineage) -> Self {
        Self {
            name: name.into(),
            keyring: Keyring::new(key_of(name)),
            keys: vec![key_of(name).public_key()],
            formula: None,
            sources: Vec::new(),
            is_twin: false,
            cheat: None,
            is_slow_to_check: false,
            checks: Vec::new(),
            refuses: None,
            machine: None,
            log: Vec::new(),
            commits: Vec::new(),
            lineage,
            returned: BTreeMap::new(),
            contacts: None,
            notes: Vec::new(),
            blamed: Vec::new(),
            alarms: Vec::new(),
            tasks: Vec::new(),
        }
    }

    pub(crate) fn setup(&self, nonce: Nonce) -> Setup {
        let mut setup = Setup::new(self.lineage.genesis().clone(), self.keys[0], nonce);
        setup.name.clone_from(&self.name);
        setup.sources.clone_from(&self.sources);
        setup.latest = self.lineage.latest().clone();
        (setup.keys, setup.formula) = (self.keys.clone(), self.formula.clone());
        match self.refuses {
            Some(junk) => setup.with_ordering(move |s| s.with_rule(move |t| t != junk.as_bytes())),
            None => setup,
        }
    }

    pub(crate) fn make_log(&mut self, start: Start) {
        self.log = Epochs::new(self.setup(Nonce([0; 16])), start).snapshot();
        self.commits.clear();
    }

    pub(crate) fn recover(&mut self, setup: Setup) {
        let (commits, log) = (&mut self.commits, self.log.clone());
        let keep = |commit: Commit| {
            if commits
                .last()
                .is_none_or(|last| last.index() < commit.index())
            {
                commits.push(commit);
            }
        };
        self.machine = Some(Epochs::recover_with_commits(setup, log, keep).unwrap());
    }

    pub(crate) fn machine(&self) -> &Epochs {
        self.machine.as_ref().expect("the node is on")
    }

    pub(crate) fn epoch(&self) -> &Epoch {
        self.machine().epoch()
    }

    pub(crate) fn standing(&self) -> Standing {
        self.machine().status().standing
    }

    pub(crate) fn count_tasks(&self, is_meant: fn(&Task) -> bool) -> usize {
        self.tasks.iter().filter(|task| is_meant(task)).count()
    }

    pub(crate) fn link_key(&self) -> Option<PublicKey> {
        self.machine
            .as_ref()
            .and(self.contacts.as_ref())
            .map(|contacts| contacts.own_key)
    }

    pub(crate) fn transactions(&self) -> impl Iterator<Item = &[u8]> {
        self.commits
            .iter()
            .flat_map(Commit::transactions)
            .map(|t| t.bytes)
    }
}
