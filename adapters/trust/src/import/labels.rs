//! What the files call a node.

use std::sync::Arc;

use super::input::Owner;

/// One word wide and cheap to copy, since a snapshot can list a million nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Labels(Option<Arc<Texts>>);

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Texts {
    /// The key as the file spells it, where a key has several spellings.
    pub(super) spelling: Option<Box<str>>,
    pub(super) name: Option<Box<str>>,
    pub(super) home_domain: Option<Box<str>>,
}

impl Labels {
    pub(super) fn spelling(&self) -> Option<&str> {
        self.0.as_ref()?.spelling.as_deref()
    }

    pub(super) fn name_in_its_file(&self) -> Option<&str> {
        self.0.as_ref()?.name.as_deref()
    }

    /// Across files `self` is no name, since every node may call itself so.
    pub(super) fn name(&self) -> Option<&str> {
        self.name_in_its_file().filter(|&name| name != Owner::SELF)
    }

    pub(super) fn home_domain(&self) -> Option<&str> {
        self.0.as_ref()?.home_domain.as_deref()
    }

    pub(super) fn edit(&mut self) -> &mut Texts {
        Arc::make_mut(self.0.get_or_insert_default())
    }

    /// Takes from `other` what these labels lack.
    pub(super) fn complete(&mut self, other: &Self) {
        if self.0.is_none() {
            return self.clone_from(other);
        }
        let either = |own: Option<&str>, other: Option<&str>| own.or(other).map(Box::from);
        *self.edit() = Texts {
            spelling: either(self.spelling(), other.spelling()),
            name: either(self.name(), other.name()),
            home_domain: either(self.home_domain(), other.home_domain()),
        };
    }
}
