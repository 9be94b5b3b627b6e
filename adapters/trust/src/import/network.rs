//! The nodes of all files together.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::quorum_set::QuorumSet;
use super::source::{Id, Owner, Source};
use crate::text::{printable, quoted};

#[derive(Default)]
pub(super) struct Node {
    pub(super) key: Option<String>,
    /// What the node is called if the files give no name.
    pub(super) fallback: String,
    pub(super) name: Option<String>,
    pub(super) home_domain: Option<String>,
    pub(super) listed: bool,
    /// Over positions in [`Network::nodes`].
    pub(super) quorum_set: Option<Rc<QuorumSet<usize>>>,
}

#[derive(Default)]
pub(super) struct Network {
    pub(super) nodes: Vec<Node>,
    pub(super) notes: Vec<String>,
    positions: BTreeMap<Identity, usize>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Identity {
    Key(String),
    /// The owner of a configuration, where no file gives a key for its name.
    Name(String),
    /// The owner of the file at this position, which has no name.
    File(usize),
}

impl Network {
    /// A node keeps the quorum set of its own file, or else of the first view that names it.
    pub(super) fn merge(sources: &[Source]) -> Self {
        let mut network = Self::default();
        let owners: Vec<_> = (0..sources.len())
            .map(|file| owner(sources, file))
            .collect();
        for (source, owner) in sources.iter().zip(&owners) {
            network.add_listings(source, owner);
        }
        for (source, owner) in sources.iter().zip(&owners) {
            for listing in &source.content.nodes {
                if let Some(declared) = &listing.declares {
                    let node = network.position(&listing.id, owner);
                    network.declare(node, declared, source, owner);
                }
            }
        }
        let views: Vec<_> = (sources.iter().zip(&owners))
            .filter_map(|(source, owner)| Some((source, owner, source.content.view.as_ref()?)))
            .map(|(source, owner, view)| (source, owner, view, network.resolve(view, owner)))
            .collect();
        for &(source, owner, view, _) in &views {
            // The owner of a watcher's file counts only if someone names it.
            let validates = source.content.owner.as_ref().is_some_and(|o| o.validates);
            if validates || network.positions.contains_key(owner) {
                let node = network.position(&Id::Owner, owner);
                network.declare(node, view, source, owner);
            }
        }
        for (source, _, _, view) in views {
            network.spread(&view, source);
        }
        for (source, owner) in sources.iter().zip(&owners) {
            network.name_owner(source, owner);
        }
        network
    }

    fn add_listings(&mut self, source: &Source, owner: &Identity) {
        for note in &source.content.notes {
            self.note(source, note);
        }
        for listing in &source.content.nodes {
            if listing.id == Id::Owner
                && !source.content.owner.as_ref().is_some_and(|o| o.validates)
            {
                continue;
            }
            let position = self.position(&listing.id, owner);
            let node = &mut self.nodes[position];
            if !node.listed && listing.spelling.is_some() {
                node.key.clone_from(&listing.spelling);
            }
            node.listed = true;
            node.name = node.name.take().or_else(|| listing.name.clone());
            node.home_domain = node
                .home_domain
                .take()
                .or_else(|| listing.home_domain.clone());
        }
    }

    fn declare(&mut self, node: usize, set: &QuorumSet<Id>, source: &Source, owner: &Identity) {
        let set = self.resolve(set, owner);
        let node = &mut self.nodes[node];
        let problem = if *node.quorum_set.get_or_insert_with(|| set.clone()) != set {
            "has a second quorum set; kept the first"
        } else if set.repeats_a_key() {
            "lists a key twice in one set; it counts twice, as declared"
        } else {
            return;
        };
        let name = quoted(node.name.as_ref().unwrap_or(&node.fallback));
        self.note(source, &format!("{name} {problem}"));
    }

    /// Gives `view` to each node that it names and that has no quorum set yet.
    fn spread(&mut self, view: &Rc<QuorumSet<usize>>, source: &Source) {
        let mut assumed = 0;
        for &position in view.named() {
            let quorum_set = &mut self.nodes[position].quorum_set;
            assumed += usize::from(quorum_set.is_none());
            quorum_set.get_or_insert_with(|| view.clone());
        }
        let note = format!(
            "this is one node's view; assumed that the validators it names share it, where no \
             other file gave them a formula ({assumed} in all)"
        );
        self.note(source, &note);
    }

    fn name_owner(&mut self, source: &Source, identity: &Identity) {
        if let (Some(owner), Some(&position)) =
            (&source.content.owner, self.positions.get(identity))
        {
            self.nodes[position]
                .name
                .get_or_insert_with(|| owner.name.clone());
        }
    }

    fn resolve(&mut self, set: &QuorumSet<Id>, owner: &Identity) -> Rc<QuorumSet<usize>> {
        Rc::new(set.map(&mut |id| self.position(id, owner)))
    }

    fn position(&mut self, id: &Id, owner: &Identity) -> usize {
        let identity = match id {
            Id::Key(key) => Identity::Key(key.clone()),
            Id::Owner => owner.clone(),
        };
        *self
            .positions
            .entry(identity)
            .or_insert_with_key(|identity| {
                let (key, fallback) = match identity {
                    Identity::Key(key) => (Some(key.clone()), key.clone()),
                    Identity::Name(name) => (None, name.clone()),
                    Identity::File(_) => (None, Owner::SELF.to_owned()),
                };
                self.nodes.push(Node {
                    key,
                    fallback,
                    ..Node::default()
                });
                self.nodes.len() - 1
            })
    }

    fn note(&mut self, source: &Source, note: &str) {
        self.notes
            .push(printable(&format!("{}: {note}", source.origin)));
    }
}

/// The owner of a configuration goes by its name, for which any of the files may have the key.
fn owner(sources: &[Source], file: usize) -> Identity {
    let Some(owner) = &sources[file].content.owner else {
        return Identity::File(file);
    };
    let anonymous = owner.name == Owner::SELF;
    let others = sources.iter().filter(|_| !anonymous);
    let mut listings = [&sources[file]]
        .into_iter()
        .chain(others)
        .flat_map(|s| &s.content.nodes);
    let key = listings.find_map(|listing| match &listing.id {
        Id::Key(key) if listing.name.as_ref() == Some(&owner.name) => Some(key.clone()),
        _ => None,
    });
    match key {
        Some(key) => Identity::Key(key),
        None if anonymous => Identity::File(file),
        None => Identity::Name(owner.name.clone()),
    }
}
