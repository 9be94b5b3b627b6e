//! One copy of each value, since a snapshot repeats the same keys and sets thousands of times.

use std::collections::HashSet;
use std::hash::Hash;
use std::sync::Arc;

pub(super) type Pool<T> = HashSet<Arc<T>>;

/// The pool's copy of `value`.
pub(super) fn share<T: Eq + Hash + ?Sized>(pool: &mut Pool<T>, value: Arc<T>) -> Arc<T> {
    pool.get(&value).cloned().unwrap_or_else(|| {
        pool.insert(value.clone());
        value
    })
}
