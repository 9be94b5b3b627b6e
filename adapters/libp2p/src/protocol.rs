//! The libp2p protocol: the dialler of each connection opens one stream, which both sides then use.

use std::collections::VecDeque;
use std::task::{Context, Poll};

use kith_core::{Digest, PROTOCOL_VERSION};
use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::core::upgrade::ReadyUpgrade;
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, OneShotHandler, SubstreamProtocol,
    THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, Stream, StreamProtocol};

type Upgrade = ReadyUpgrade<StreamProtocol>;
type Handler = OneShotHandler<Upgrade, Upgrade, Stream>;

pub struct Protocol {
    upgrade: Upgrade,
    /// It is emptied before the swarm polls a connection again.
    opened: VecDeque<(ConnectionId, Stream)>,
}

impl Protocol {
    /// Nodes of another network or another version find no protocol in common with this one.
    pub fn new(genesis: Digest) -> anyhow::Result<Self> {
        let name = format!("/kith/{genesis}/{PROTOCOL_VERSION}");
        let upgrade = Upgrade::new(StreamProtocol::try_from_owned(name)?);
        let opened = VecDeque::new();
        Ok(Self { upgrade, opened })
    }

    fn handler(&self) -> Handler {
        let protocol = SubstreamProtocol::new(self.upgrade.clone(), ());
        Handler::new(protocol, Default::default())
    }
}

impl NetworkBehaviour for Protocol {
    type ConnectionHandler = Handler;
    type ToSwarm = (ConnectionId, Stream);

    fn handle_established_inbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        Ok(self.handler())
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        _: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        let mut handler = self.handler();
        handler.send_request(self.upgrade.clone());
        Ok(handler)
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    /// A connection without a stream is idle, and the swarm closes it.
    fn on_connection_handler_event(
        &mut self,
        _: PeerId,
        id: ConnectionId,
        opened: THandlerOutEvent<Self>,
    ) {
        self.opened.extend(opened.map(|stream| (id, stream)));
    }

    fn poll(&mut self, _: &mut Context) -> Poll<ToSwarm<Self::ToSwarm, Upgrade>> {
        let event = self.opened.pop_front().map(ToSwarm::GenerateEvent);
        event.map_or(Poll::Pending, Poll::Ready)
    }
}
