//! The nodes of all files together.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::input::{Id, InputFile, Owner, file_name};
use super::labels::Labels;
use super::pool::{Pool, share};
use super::quorum_set::QuorumSet;
use super::{ImportError, MAX_DECLARED_NODES};
use crate::text::{counted, quoted, without_seeds};

/// Over positions in [`Network::nodes`], and with its entries sorted.
pub(super) type Resolved = Arc<QuorumSet<usize>>;

pub(super) struct Node {
    identity: Identity,
    pub(super) labels: Labels,
    pub(super) listed: bool,
    pub(super) quorum_set: Option<Resolved>,
}

impl Node {
    /// As the files spell it.
    pub(super) fn key(&self) -> Option<&str> {
        let has_key = matches!(self.identity, Identity::Key(_));
        has_key.then(|| self.labels.spelling().unwrap_or(self.fallback()))
    }

    /// What the node is called if the files give no name.
    pub(super) fn fallback(&self) -> &str {
        match &self.identity {
            Identity::Key(id) | Identity::Name(id) => id,
            Identity::File(_) => Owner::SELF,
        }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Identity {
    Key(Arc<str>),
    /// The owner of a configuration, where no file gives a key for its name.
    Name(Arc<str>),
    /// The owner of the file at this position, which has no name.
    File(usize),
}

/// A file, and the node whose file it is.
type OwnedFile<'a> = (&'a InputFile, Identity);

/// For each node, what the files declare as its own quorum set: one from each file.
type Declarations<'a> = BTreeMap<usize, Vec<(&'a InputFile, Resolved)>>;

#[derive(Default)]
pub(super) struct Network<'a> {
    pub(super) nodes: Vec<Node>,
    pub(super) notes: Vec<String>,
    /// Each file that gives a view, with the nodes that have it. There is at least one.
    pub(super) views: Vec<(&'a InputFile, Vec<usize>)>,
    positions: BTreeMap<Identity, usize>,
    sets: Pool<QuorumSet<usize>>,
}

impl<'a> Network<'a> {
    /// A node has the quorum set of its own configuration, or else of a snapshot, or else the
    /// smallest view that names it. The order of `files` makes no difference.
    pub(super) fn merge(files: &'a [InputFile]) -> Result<Self, ImportError> {
        let mut files: Vec<_> = files.iter().collect();
        files.sort_by_key(|&file| (file.view.as_ref().map(QuorumSet::entries), file));
        let listings = files.iter().flat_map(|file| &file.nodes);
        let declared = listings.filter_map(|node| node.declares.as_ref().map(|_| &node.id));
        within_limit(BTreeSet::from_iter(declared).len())?;

        let with_owner = |index| (files[index], owner(&files, index));
        let files: Vec<OwnedFile> = (0..files.len()).map(with_owner).collect();
        let mut network = Self::default();
        files.iter().for_each(|file| network.add_listings(file));
        network.add_snapshots(&files);
        network.add_views(&files);
        files.iter().for_each(|file| network.name_owner(file));
        within_limit(network.nodes.iter().flat_map(|n| &n.quorum_set).count())?;
        // The index can be large, and its memory is needed for what follows.
        network.positions.clear();
        Ok(network)
    }

    fn add_listings(&mut self, (file, owner): &OwnedFile) {
        self.notes.extend(file.notes.iter().map(|n| file.note(n)));
        self.nodes.reserve(file.nodes.len());
        for listing in &file.nodes {
            let position = self.position(&listing.id, owner);
            let node = &mut self.nodes[position];
            node.listed = true;
            node.labels.complete(&listing.labels);
            // Of two spellings of a key, the usual one wins.
            if let Some(usual) = listing.labels.spelling().filter(|&s| s == node.fallback()) {
                node.labels.edit().spelling = Some(usual.into());
            }
        }
    }

    fn add_snapshots(&mut self, files: &[OwnedFile<'a>]) {
        let mut declarations = Declarations::new();
        for (file, owner) in files {
            let (mut firsts, mut doubled) = (BTreeMap::new(), BTreeSet::new());
            for listing in &file.nodes {
                let Some(declared) = &listing.declares else {
                    continue;
                };
                let node = self.position(&listing.id, owner);
                let set = self.resolve(declared, owner);
                if *firsts.entry(node).or_insert(set.clone()) != set && doubled.insert(node) {
                    self.note_on(node, file, "has a second quorum set; kept the first");
                }
            }
            for (node, set) in firsts {
                declarations.entry(node).or_default().push((file, set));
            }
        }
        self.declare(declarations);
    }

    fn add_views(&mut self, files: &[OwnedFile<'a>]) {
        let resolve = |(file, owner): &OwnedFile<'a>| {
            Some((
                *file,
                owner.clone(),
                self.resolve(file.view.as_ref()?, owner),
            ))
        };
        let views: Vec<_> = files.iter().filter_map(resolve).collect();
        let (mut declarations, mut owners) = (Declarations::new(), Vec::new());
        for (file, owner, view) in &views {
            // The owner of a watcher's file counts only if someone names it.
            let validates = file.owner.as_ref().is_some_and(|owner| owner.validates);
            let counts = validates || self.positions.contains_key(owner);
            let own = counts.then(|| self.position(&Id::Owner, owner));
            if let Some(node) = own {
                let sets = declarations.entry(node).or_default();
                sets.push((file, view.clone()));
            }
            owners.push(own);
        }
        self.declare(declarations);
        for (file, _, view) in &views {
            self.spread(view, file);
        }
        for ((file, owner, view), own) in views.iter().zip(owners) {
            let has_view = |node: &Node| node.quorum_set.iter().any(|set| Arc::ptr_eq(set, view));
            let holds = |&node: &usize| own == Some(node) || has_view(&self.nodes[node]);
            let mut holders: Vec<_> = (0..self.nodes.len()).filter(holds).collect();
            if holders.is_empty() {
                holders.push(self.add_observer(view, file, owner));
            }
            self.views.push((file, holders));
        }
    }

    /// Where files of equal standing disagree on a node, it may act on either, so it gets both.
    fn declare(&mut self, declarations: Declarations) {
        for (node, mut sets) in declarations {
            // One that the empty set satisfies would make the others void.
            sets.sort_by_key(|(_, set)| set.needs_nobody());
            let (file, first) = sets[0].clone();
            let mut either = QuorumSet::of(1, Vec::new());
            either.inner.push(first.clone());
            for (other, set) in &sets[1..] {
                if !either.inner.contains(set) && !set.needs_nobody() {
                    either.inner.push(set.clone());
                    let (name, origin) = (self.quoted_name(node), &file.origin);
                    self.notes.push(other.note(format!(
                        "warning: {name} has another quorum set in {origin}; a quorum of either counts"
                    )));
                }
            }
            if either.repeats_a_key() {
                let note = "lists a key twice in one set; it counts twice, as declared";
                self.note_on(node, file, note);
            }
            let set = match either.width() {
                1 => first,
                _ => share(&mut self.sets, either.into()),
            };
            let before = self.nodes[node].quorum_set.replace(set.clone());
            if before.is_some_and(|before| before != set) {
                let note = "has this file's quorum set, and not that of the snapshot";
                self.note_on(node, file, note);
            }
        }
    }

    /// Gives `view` to each node that it names and that has no quorum set yet.
    fn spread(&mut self, view: &Resolved, file: &InputFile) {
        let mut assumed = 0;
        for &position in view.named() {
            let quorum_set = &mut self.nodes[position].quorum_set;
            assumed += usize::from(quorum_set.is_none());
            quorum_set.get_or_insert_with(|| view.clone());
        }
        if assumed > 0 {
            let validators = counted(assumed, "validator");
            self.notes.push(file.note(format!(
                "this is one node's view; assumed the same view for {validators} that it names"
            )));
        }
    }

    /// The node whose file this is, for a view that would otherwise be lost.
    fn add_observer(&mut self, view: &Resolved, file: &InputFile, owner: &Identity) -> usize {
        let position = self.position(&Id::Owner, owner);
        let node = &mut self.nodes[position];
        node.quorum_set = Some(view.clone());
        if given_name(file).is_none() {
            let name = without_seeds(file_name(&file.origin));
            let stem = name.rsplit_once('.').map_or(&*name, |(stem, _)| stem);
            node.labels.edit().name = Some(format!("view-of-{stem}").into());
        }
        let note = "every validator that this file names has another view, so a node was added \
                    to hold this one";
        self.notes.push(file.note(note));
        position
    }

    fn name_owner(&mut self, (file, owner): &OwnedFile) {
        if let (Some(name), Some(&node)) = (given_name(file), self.positions.get(owner))
            && self.nodes[node].labels.name().is_none()
        {
            self.nodes[node].labels.edit().name = Some(name.into());
        }
    }

    fn resolve(&mut self, set: &QuorumSet<Id>, owner: &Identity) -> Resolved {
        let keys = set.keys.iter().map(|id| self.position(id, owner));
        let mut resolved = QuorumSet::of(set.threshold, keys.collect());
        resolved.inner = set.inner.iter().map(|s| self.resolve(s, owner)).collect();
        resolved.keys.sort_unstable();
        resolved.inner.sort();
        share(&mut self.sets, resolved.into())
    }

    /// Adds the node if it is new.
    fn position(&mut self, id: &Id, owner: &Identity) -> usize {
        let identity = match id {
            Id::Key(key) => Identity::Key(key.clone()),
            Id::Owner => owner.clone(),
        };
        *self.positions.entry(identity.clone()).or_insert_with(|| {
            self.nodes.push(Node {
                identity,
                labels: Labels::default(),
                listed: false,
                quorum_set: None,
            });
            self.nodes.len() - 1
        })
    }

    fn quoted_name(&self, node: usize) -> String {
        let node = &self.nodes[node];
        quoted(node.labels.name().unwrap_or(node.fallback()))
    }

    fn note_on(&mut self, node: usize, file: &InputFile, note: &str) {
        let name = self.quoted_name(node);
        self.notes.push(file.note(format!("{name} {note}")));
    }
}

fn within_limit(declared: usize) -> Result<(), ImportError> {
    if declared <= MAX_DECLARED_NODES {
        return Ok(());
    }
    Err(ImportError::TooLarge(format!(
        "at most {MAX_DECLARED_NODES} nodes may have a quorum set, not {declared}"
    )))
}

/// The name that the owner of `file` gives itself.
fn given_name(file: &InputFile) -> Option<&str> {
    let name = file.owner.as_ref()?.name.as_str();
    Some(name).filter(|&name| name != Owner::SELF)
}

/// The owner of a configuration is its key. Without one it goes by its name, for which another
/// file may have the key.
fn owner(files: &[&InputFile], index: usize) -> Identity {
    if let Some(Id::Key(key)) = files[index].owner.as_ref().map(|owner| &owner.id) {
        return Identity::Key(key.clone());
    }
    let Some(name) = given_name(files[index]) else {
        return Identity::File(index);
    };
    let mut listings = files.iter().flat_map(|file| &file.nodes);
    let key = listings.find_map(|listing| match &listing.id {
        Id::Key(key) if listing.labels.name() == Some(name) => Some(key.clone()),
        _ => None,
    });
    key.map_or_else(|| Identity::Name(name.into()), Identity::Key)
}
