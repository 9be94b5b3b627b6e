//! The keys that a node can prove. It dials under one, and answers under whichever is asked for,
//! so its peers find it on either side of a change of key.

use std::sync::{Arc, Mutex};

use rustls::crypto::ring::sign::any_eddsa_type;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::Key;
use crate::{LinkKey, lock};

#[derive(Debug)]
pub(crate) struct OwnKeys(Mutex<State>);

#[derive(Debug)]
struct State {
    /// Oldest first.
    all: Vec<(Key, Arc<CertifiedKey>)>,
    presented: (Key, Arc<CertifiedKey>),
}

/// The server name with which a dialler asks for `key`.
pub(super) fn server_name(key: Key) -> String {
    format!("k{}", &key.to_string()[..32])
}

/// What RFC 8410 puts before the 32 bytes of a private and of a public Ed25519 key.
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

pub(super) fn key_in_spki(der: &[u8]) -> Option<Key> {
    der.strip_prefix(SPKI_PREFIX)?.try_into().ok().map(Key)
}

/// Any seed makes a key, so this fails only if the library does.
fn certify(key: &LinkKey) -> Option<(Key, Arc<CertifiedKey>)> {
    let der = zeroize::Zeroizing::new([PKCS8_PREFIX, key.seed()].concat());
    let signer = any_eddsa_type(&der[..].into()).ok()?;
    let spki = [SPKI_PREFIX, &key.public_key().0].concat();
    let certified = CertifiedKey::new(vec![spki.into()], signer);
    Some((key.public_key(), Arc::new(certified)))
}

impl OwnKeys {
    /// Oldest first.
    pub(super) fn new(keys: &[LinkKey]) -> Option<Self> {
        let all = Vec::from_iter(keys.iter().filter_map(certify));
        let presented = all.first()?.clone();
        Some(Self(Mutex::new(State { all, presented })))
    }

    /// Those that it holds already keep their order. If the presented one goes, the newest takes its place.
    pub(super) fn set(&self, keys: &[LinkKey]) {
        let state = &mut *lock(&self.0);
        let mut all = Vec::from_iter(keys.iter().filter_map(certify));
        all.sort_by_key(|(key, _)| state.position(*key).unwrap_or(usize::MAX));
        state.all = all;
        if let (None, Some(newest)) = (state.position(state.presented.0), state.all.last()) {
            state.presented = newest.clone();
        }
    }

    pub(super) fn holds(&self, key: Key) -> bool {
        lock(&self.0).position(key).is_some()
    }

    /// Dials under `key` from now on. One that the node returns to counts as its newest.
    pub(super) fn present(&self, key: Key) {
        let state = &mut *lock(&self.0);
        let Some(position) = state.position(key) else {
            return;
        };
        let before = std::mem::replace(&mut state.presented, state.all[position].clone());
        if state.position(before.0) > Some(position) {
            state.all[position..].rotate_left(1);
        }
    }

    pub(super) fn presented(&self) -> Key {
        lock(&self.0).presented.0
    }

    pub(super) fn is_older(&self, one: Key, other: Key) -> bool {
        let state = lock(&self.0);
        state.position(one) < state.position(other)
    }

    /// The key with this server name, or else the one that is presented.
    pub(super) fn named(&self, name: Option<&str>) -> (Key, Arc<CertifiedKey>) {
        let state = lock(&self.0);
        let is_named = |(key, _): &&(Key, _)| name == Some(&server_name(*key));
        let named = state.all.iter().find(is_named);
        named.unwrap_or(&state.presented).clone()
    }
}

impl State {
    fn position(&self, key: Key) -> Option<usize> {
        self.all.iter().position(|(own, _)| *own == key)
    }
}

impl ResolvesServerCert for OwnKeys {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.named(hello.server_name()).1)
    }

    fn only_raw_public_keys(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests;
