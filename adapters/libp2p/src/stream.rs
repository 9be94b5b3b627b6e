//! Packets on one stream. Each is a header, with its channel and its length, and then its body.

use std::sync::Arc;

use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use kith_core::proof::PublicKey;
use kith_core::replica::{Channel, Event, Packet, Peers};
use libp2p::Stream;
use tokio::sync::{OwnedSemaphorePermit as Permit, Semaphore, mpsc, watch};

const HEADER_BYTES: usize = 16;
/// What one stream may hold in memory, in each direction. A larger packet travels alone.
const QUEUE_BYTES: usize = 8 << 20;
pub const QUEUE_PACKETS: usize = 1024;

/// What has been read. It counts against its stream until the permit is dropped.
pub type Arrival = (Event, Permit);

/// The packets that wait for one stream. Dropping it ends the stream.
pub struct Outbox {
    packets: mpsc::Sender<(Packet, Permit)>,
    room: Arc<Semaphore>,
}

impl Outbox {
    /// A full queue loses the packet, and the peer asks again.
    pub fn push(&self, packet: &Packet, bytes: usize) {
        if let Ok(permit) = self.room.clone().try_acquire_many_owned(cost(bytes)) {
            let _ = self.packets.try_send((packet.clone(), permit));
        }
    }
}

/// The future carries packets both ways until the stream fails.
pub fn open(
    stream: Stream,
    from: PublicKey,
    peers: watch::Receiver<Option<Peers>>,
    inbox: mpsc::Sender<Arrival>,
) -> (Outbox, impl Future<Output = ()>) {
    let (packets, waiting) = mpsc::channel(QUEUE_PACKETS);
    let (reader, writer) = stream.split();
    let carry = async move {
        tokio::select! {
            _ = read(reader, from, peers, inbox) => {}
            _ = write(writer, waiting) => {}
        }
    };
    let room = Arc::new(Semaphore::new(QUEUE_BYTES));
    (Outbox { packets, room }, carry)
}

fn cost(bytes: usize) -> u32 {
    bytes.min(QUEUE_BYTES) as u32
}

async fn write(
    writer: impl AsyncWrite + Unpin,
    mut waiting: mpsc::Receiver<(Packet, Permit)>,
) -> anyhow::Result<()> {
    let mut writer = futures::io::BufWriter::new(writer);
    while let Some((packet, _permit)) = waiting.recv().await {
        let ([head, rest], mut header) = (packet.body(), [0; HEADER_BYTES]);
        let length = u32::try_from(head.len() + rest.len())?;
        postcard::to_slice(&(packet.channel(), length), &mut header)?;
        for part in [&header[..], &head, &rest] {
            writer.write_all(part).await?;
        }
        if waiting.is_empty() {
            writer.flush().await?;
        }
    }
    Ok(())
}

async fn read(
    mut reader: impl AsyncRead + Unpin,
    from: PublicKey,
    peers: watch::Receiver<Option<Peers>>,
    inbox: mpsc::Sender<Arrival>,
) -> anyhow::Result<()> {
    let room = Arc::new(Semaphore::new(QUEUE_BYTES));
    loop {
        let mut header = [0; HEADER_BYTES];
        reader.read_exact(&mut header).await?;
        let (channel, length): (Channel, u32) = postcard::from_bytes(&header)?;
        let permit = room.clone().acquire_many_owned(cost(length as usize));
        let permit = permit.await?;
        let most = (peers.borrow().as_ref()).map_or(0, |peers| peers.max_body_bytes(channel));
        let packet = if length as usize <= most {
            let mut body = vec![0; length as usize];
            reader.read_exact(&mut body).await?;
            Packet::from_body(channel, body.into())
        } else {
            futures::io::copy((&mut reader).take(length.into()), &mut futures::io::sink()).await?;
            Packet::garbled(channel)
        };
        inbox.send((Event::Received(from, packet), permit)).await?;
    }
}
