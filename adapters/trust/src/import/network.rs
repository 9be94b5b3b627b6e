//! The nodes of all files together.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::labels::Labels;
use super::pool::Pool;
use super::quorum_set::QuorumSet;
use super::source::{Id, Owner, Source};
use super::{ImportError, MAX_DECLARED_NODES};
use crate::text::{counted, quoted, without_seeds};

/// Over positions in [`Network::nodes`], and with its entries sorted.
pub(super) type Resolved = Arc<QuorumSet<usize>>;

pub(super) struct Node {
    /// Its key, or else what stands for one.
    id: Arc<str>,
    has_key: bool,
    pub(super) labels: Labels,
    pub(super) listed: bool,
    pub(super) quorum_set: Option<Resolved>,
}

impl Node {
    /// As the files spell it.
    pub(super) fn key(&self) -> Option<&str> {
        self.has_key
            .then(|| self.labels.spelling().unwrap_or(&self.id))
    }

    /// What the node is called if the files give no name.
    pub(super) fn fallback(&self) -> &str {
        &self.id
    }
}

#[derive(Default)]
pub(super) struct Network<'a> {
    pub(super) nodes: Vec<Node>,
    pub(super) notes: Vec<String>,
    /// Each file that gives a view, with the nodes that have it. There is at least one.
    pub(super) views: Vec<(&'a Source, Vec<usize>)>,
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
struct File<'a> {
    source: &'a Source,
    owner: Identity,
}

/// For each node, what the files declare as its own quorum set: one from each file.
type Declarations<'a> = BTreeMap<usize, Vec<(&'a Source, Resolved)>>;

#[derive(Default)]
struct Merge<'a> {
    network: Network<'a>,
    positions: BTreeMap<Identity, usize>,
    sets: Pool<QuorumSet<usize>>,
}

impl<'a> Network<'a> {
    /// A node has the quorum set of its own configuration, or else of a snapshot, or else the
    /// smallest view that names it. The order of `sources` makes no difference.
    pub(super) fn merge(sources: &'a [Source]) -> Result<Self, ImportError> {
        let mut sources: Vec<_> = sources.iter().collect();
        let size = |source: &Source| source.content.view.as_ref().map(QuorumSet::entries);
        sources.sort_by_key(|source| (size(source), &source.content, &source.origin));
        let listings = sources.iter().flat_map(|source| &source.content.nodes);
        let declared = listings.filter(|listing| listing.declares.is_some());
        within_limit(
            declared
                .map(|listing| &listing.id)
                .collect::<BTreeSet<_>>()
                .len(),
        )?;

        let files = sources.iter().enumerate().map(|(index, &source)| File {
            source,
            owner: owner(&sources, index),
        });
        let files: Vec<_> = files.collect();
        let mut merge = Merge::default();
        files.iter().for_each(|file| merge.add_listings(file));
        merge.add_snapshots(&files);
        merge.add_views(&files);
        files.iter().for_each(|file| merge.name_owner(file));
        let nodes = merge.network.nodes.iter();
        within_limit(nodes.filter(|node| node.quorum_set.is_some()).count())?;
        Ok(merge.network)
    }
}

impl<'a> Merge<'a> {
    fn add_listings(&mut self, file: &File) {
        let content = &file.source.content;
        for note in &content.notes {
            self.note(file.source, note);
        }
        self.network.nodes.reserve(content.nodes.len());
        for listing in &content.nodes {
            let position = self.position(&listing.id, file);
            let node = &mut self.network.nodes[position];
            node.listed = true;
            node.labels.complete(&listing.labels);
            // Of two spellings of a key, the usual one wins.
            if listing.labels.spelling() == Some(&node.id) {
                node.labels.edit().spelling = Some((*node.id).into());
            }
        }
    }

    fn add_snapshots(&mut self, files: &[File<'a>]) {
        let mut declarations = Declarations::new();
        for file in files {
            let (mut firsts, mut doubled) = (BTreeMap::new(), BTreeSet::new());
            for listing in &file.source.content.nodes {
                let Some(declared) = &listing.declares else {
                    continue;
                };
                let node = self.position(&listing.id, file);
                let set = self.resolve(declared, file);
                if *firsts.entry(node).or_insert_with(|| set.clone()) != set && doubled.insert(node)
                {
                    self.note_on(node, file.source, "has a second quorum set; kept the first");
                }
            }
            for (node, set) in firsts {
                declarations
                    .entry(node)
                    .or_default()
                    .push((file.source, set));
            }
        }
        self.declare(declarations);
    }

    fn add_views(&mut self, files: &[File<'a>]) {
        let views: Vec<_> = files
            .iter()
            .filter_map(|file| Some((file, self.resolve(file.source.content.view.as_ref()?, file))))
            .collect();
        let mut declarations = Declarations::new();
        let mut owners = Vec::new();
        for (file, view) in &views {
            // The owner of a watcher's file counts only if someone names it.
            let validates = (file.source.content.owner.as_ref()).is_some_and(|o| o.validates);
            let counts = validates || self.positions.contains_key(&file.owner);
            let owner = counts.then(|| self.position(&Id::Owner, file));
            if let Some(node) = owner {
                declarations
                    .entry(node)
                    .or_default()
                    .push((file.source, view.clone()));
            }
            owners.push(owner);
        }
        self.declare(declarations);
        for (file, view) in &views {
            self.spread(view, file.source);
        }
        for ((file, view), owner) in views.iter().zip(owners) {
            let nodes = &self.network.nodes;
            let holds = |&node: &usize| {
                owner == Some(node)
                    || nodes[node]
                        .quorum_set
                        .as_ref()
                        .is_some_and(|set| Arc::ptr_eq(set, view))
            };
            let mut holders: Vec<_> = (0..nodes.len()).filter(holds).collect();
            if holders.is_empty() {
                holders.push(self.add_observer(view, file));
            }
            self.network.views.push((file.source, holders));
        }
    }

    /// Where files of equal standing disagree on a node, it may act on either, so it gets both.
    fn declare(&mut self, declarations: Declarations) {
        for (node, mut sets) in declarations {
            // One that the empty set satisfies would make the others void.
            sets.sort_by_key(|(_, set)| set.holds(&|_| false));
            let (source, first) = sets[0].clone();
            let mut all = vec![first.clone()];
            for (other, set) in &sets[1..] {
                if !all.contains(set) && !set.holds(&|_| false) {
                    all.push(set.clone());
                    let (name, origin) = (self.quoted_name(node), &source.origin);
                    let note = format!(
                        "warning: {name} has another quorum set in {origin}; a quorum of either counts"
                    );
                    self.note(other, &note);
                }
            }
            if all.iter().any(|set| set.repeats_a_key()) {
                self.note_on(
                    node,
                    source,
                    "lists a key twice in one set; it counts twice, as declared",
                );
            }
            let set = if all.len() == 1 {
                first
            } else {
                self.sets.share(QuorumSet::any_of(all))
            };
            let before = self.network.nodes[node].quorum_set.replace(set.clone());
            if before.is_some_and(|before| before != set) {
                self.note_on(
                    node,
                    source,
                    "has this file's quorum set, and not that of the snapshot",
                );
            }
        }
    }

    /// Gives `view` to each node that it names and that has no quorum set yet.
    fn spread(&mut self, view: &Resolved, source: &Source) {
        let mut assumed = 0;
        for &position in view.named() {
            let quorum_set = &mut self.network.nodes[position].quorum_set;
            assumed += usize::from(quorum_set.is_none());
            quorum_set.get_or_insert_with(|| view.clone());
        }
        if assumed > 0 {
            let validators = counted(assumed, "validator");
            let note = format!(
                "this is one node's view; assumed the same view for {validators} that it names"
            );
            self.note(source, &note);
        }
    }

    /// The node whose file this is, for a view that would otherwise be lost.
    fn add_observer(&mut self, view: &Resolved, file: &File) -> usize {
        let position = self.position(&Id::Owner, file);
        let node = &mut self.network.nodes[position];
        node.quorum_set = Some(view.clone());
        if given_name(file.source).is_none() {
            let name = without_seeds(file.source.file_name());
            let stem = name.rsplit_once('.').map_or(&*name, |(stem, _)| stem);
            node.labels.edit().name = Some(format!("view-of-{stem}").into());
        }
        let note = "every validator that this file names has another view, so a node was added \
                    to hold this one";
        self.note(file.source, note);
        position
    }

    fn name_owner(&mut self, file: &File) {
        if let (Some(name), Some(&position)) =
            (given_name(file.source), self.positions.get(&file.owner))
        {
            let labels = &mut self.network.nodes[position].labels;
            if labels.name().is_none() {
                labels.edit().name = Some(name.into());
            }
        }
    }

    fn resolve(&mut self, set: &QuorumSet<Id>, file: &File) -> Resolved {
        let mut resolved = QuorumSet {
            threshold: set.threshold,
            keys: set.keys.iter().map(|id| self.position(id, file)).collect(),
            inner: set
                .inner
                .iter()
                .map(|set| self.resolve(set, file))
                .collect(),
        };
        resolved.keys.sort_unstable();
        resolved.inner.sort();
        self.sets.share(resolved)
    }

    fn position(&mut self, id: &Id, file: &File) -> usize {
        let identity = match id {
            Id::Key(key) => Identity::Key(key.clone()),
            Id::Owner => file.owner.clone(),
        };
        let nodes = &mut self.network.nodes;
        *self
            .positions
            .entry(identity)
            .or_insert_with_key(|identity| {
                nodes.push(Node {
                    id: match identity {
                        Identity::Key(id) | Identity::Name(id) => id.clone(),
                        Identity::File(_) => Owner::SELF.into(),
                    },
                    has_key: matches!(identity, Identity::Key(_)),
                    labels: Labels::default(),
                    listed: false,
                    quorum_set: None,
                });
                nodes.len() - 1
            })
    }

    fn quoted_name(&self, node: usize) -> String {
        let node = &self.network.nodes[node];
        quoted(node.labels.name().unwrap_or(node.fallback()))
    }

    fn note_on(&mut self, node: usize, source: &Source, note: &str) {
        self.note(source, &format!("{} {note}", self.quoted_name(node)));
    }

    fn note(&mut self, source: &Source, note: &str) {
        self.network.notes.push(source.note(note));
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

/// The name that the owner of `source` gives itself.
fn given_name(source: &Source) -> Option<&str> {
    let name = source.content.owner.as_ref()?.name.as_str();
    Some(name).filter(|&name| name != Owner::SELF)
}

/// The owner of a configuration is its key. Without one it goes by its name, for which another
/// file may have the key.
fn owner(sources: &[&Source], file: usize) -> Identity {
    if let Some(Owner {
        id: Id::Key(key), ..
    }) = &sources[file].content.owner
    {
        return Identity::Key(key.clone());
    }
    let Some(name) = given_name(sources[file]) else {
        return Identity::File(file);
    };
    let mut listings = sources.iter().flat_map(|source| &source.content.nodes);
    let key = listings.find_map(|listing| match &listing.id {
        Id::Key(key) if listing.labels.name() == Some(name) => Some(key.clone()),
        _ => None,
    });
    key.map_or_else(|| Identity::Name(name.into()), Identity::Key)
}
