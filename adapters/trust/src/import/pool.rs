//! One copy of each value, since a snapshot repeats the same keys and sets thousands of times.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::Arc;

pub(super) struct Pool<T: ?Sized>(HashSet<Arc<T>>);

impl<T: ?Sized> Default for Pool<T> {
    fn default() -> Self {
        Self(HashSet::new())
    }
}

impl<T: Eq + Hash + ?Sized> Pool<T> {
    /// The pool's copy of `value`.
    pub(super) fn share(&mut self, value: impl Into<Arc<T>>) -> Arc<T> {
        let value = value.into();
        self.0.get(&value).cloned().unwrap_or_else(|| {
            self.0.insert(value.clone());
            value
        })
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// In no particular order.
    pub(super) fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|value| &**value)
    }
}
