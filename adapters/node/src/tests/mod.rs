//! A node's files. Whatever needs peers is tested in `kith-quic`.

mod directories;
mod files;

use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;

use kith_core::epochs::Recipients;
use kith_core::replica::{Event, Packet, Peers};

use crate::links::{Credit, Links, Setup};
use crate::{Error, LinkKey, LinkStatus, PublicKey};

/// Where the files of each release are pinned.
const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../quic/src/tests/golden");

/// Links that never come up.
struct Alone;

impl Links for Alone {
    fn open(_: Setup, _: Peers, _: impl Fn(Event, Credit)) -> Result<Self, Error> {
        Ok(Self)
    }
    fn local_address(&self) -> Option<SocketAddr> {
        None
    }
    fn rewire(&self, _: Peers) {}
    fn send_packets(&self, _: Vec<(Recipients, Packet)>) {}
    fn set_keys(&self, _: &[LinkKey]) {}
    fn status(&self, _: PublicKey) -> LinkStatus {
        LinkStatus::default()
    }
    fn follower_count(&self) -> usize {
        0
    }
    fn fresh_delays(&self) -> Vec<(PublicKey, Duration)> {
        Vec::new()
    }
    fn lacks_room(&self, _: PublicKey) -> bool {
        false
    }
    fn is_crowded(&self, _: PublicKey) -> bool {
        false
    }
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        Box::pin(async {})
    }
}
