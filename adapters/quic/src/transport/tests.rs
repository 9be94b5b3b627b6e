//! What the crate's tests need of the transport's insides.

use super::*;

impl Transport {
    /// Closes the connection to a node of the latest epoch, whatever is under way.
    pub(crate) fn cut(&self, peer: NodeId) {
        let key = self.0.latest().seat(peer).unwrap().key;
        self.0.link(key).inspect(|link| link.disconnect());
    }

    pub(crate) fn link_count(&self) -> usize {
        lock(&self.0.table).links.len()
    }

    /// Sends `packet` as the response to a request, whatever its own number is.
    pub(crate) fn respond(&self, to: Key, number: u64, packet: Packet) {
        let session = self.0.link(to).and_then(|link| link.session());
        session.inspect(|session| session.respond(number, packet));
    }
}
