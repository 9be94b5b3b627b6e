//! A key that a test shows without holding it.

use super::*;

impl OwnKeys {
    /// Presents `key`, and goes on signing with its own.
    pub(crate) fn pose_as(&self, key: Key) {
        let spki = [SPKI_PREFIX, &key.0].concat();
        Arc::make_mut(&mut lock(&self.0).presented.1).cert = vec![spki.into()];
    }
}
