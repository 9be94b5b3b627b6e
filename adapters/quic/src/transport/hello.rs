//! What two nodes compare before they exchange messages, and why a connection ends.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use kith_core::epochs::Epoch;
use kith_core::{Digest, PROTOCOL_VERSION};
use quinn::{Connection, ConnectionError, RecvStream, SendStream, VarInt};

use super::Key;

/// The version of the hello, the streams and the frames.
const TRANSPORT_VERSION: u16 = 2;
/// For the TLS handshake, and again for the hello.
pub(super) const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(5);
/// The most of a peer's own words that reaches the log.
const MAX_REASON_CHARS: usize = 300;

/// The codes with which a connection is closed.
#[derive(Clone, Copy)]
pub(crate) enum Close {
    /// Also what quinn sends when a connection is dropped.
    Dropped = 0,
    Shutdown = 1,
    /// Another connection between the two nodes takes its place.
    Superseded = 2,
    Refused = 3,
}

impl Close {
    pub(super) fn code(self) -> VarInt {
        VarInt::from_u32(self as u32)
    }
}

/// Why a connection did not come up, or has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// One side objects to the other. An operator should look.
    Refused(String),
    /// The peer or the path to it is down.
    Lost(String),
    /// This node cannot even try, as when its resolver fails. An operator should look.
    Local(String),
    Superseded,
}

impl Failure {
    pub(super) fn silence() -> Self {
        Self::Lost("it does not answer".into())
    }

    /// Closes `connection`, and tells the peer why.
    pub(super) fn refuse(connection: &Connection, reason: String) -> Self {
        connection.close(Close::Refused.code(), reason.as_bytes());
        Self::Refused(format!("this node refuses it: {reason}"))
    }

    pub(super) fn too_often(connection: &Connection) -> Self {
        Self::refuse(connection, "it connects too often".into())
    }

    /// Explains the error of a stream.
    pub(super) fn of_stream(connection: &Connection) -> Self {
        let ended = || Self::refuse(connection, "a stream was ended".into());
        connection.close_reason().map_or_else(ended, Self::from)
    }
}

impl From<ConnectionError> for Failure {
    fn from(error: ConnectionError) -> Self {
        let words = |reason: &[u8]| -> String {
            let reason = String::from_utf8_lossy(reason);
            let reason = reason.trim_start_matches("unexpected error: ");
            let printable = reason.chars().filter(|c| !c.is_control());
            printable.take(MAX_REASON_CHARS).collect()
        };
        let is_tls = |code| (0x100..0x200).contains(&u64::from(code));
        let by_peer = |reason| Self::Refused(format!("it refuses this node: {}", words(reason)));
        match error {
            ConnectionError::TransportError(e) if is_tls(e.code) => {
                let reason = words(e.reason.as_bytes());
                Self::Refused(format!("this node refuses it: {reason}"))
            }
            ConnectionError::ConnectionClosed(c) if is_tls(c.error_code) => by_peer(&c.reason),
            ConnectionError::ApplicationClosed(close) => match close.error_code {
                code if code == Close::Refused.code() => by_peer(&close.reason),
                code if code == Close::Superseded.code() => Self::Superseded,
                code if code == Close::Shutdown.code() => Self::Lost("it has shut down".into()),
                _ => Self::Lost("it has closed the connection".into()),
            },
            ConnectionError::TimedOut => Self::Lost("it has stopped answering".into()),
            other => Self::Lost(words(other.to_string().as_bytes())),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(cause) | Self::Lost(cause) | Self::Local(cause) => f.write_str(cause),
            Self::Superseded => f.write_str("it keeps another connection to this node's key"),
        }
    }
}

/// The first bytes that each side sends. The dialler begins, so a listener can still refuse it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hello {
    pub(crate) protocol: u16,
    pub(crate) genesis: Digest,
    /// Drawn at each start, so that a peer can tell a restart from a crossed dial.
    pub(crate) incarnation: [u8; 8],
    /// The last epoch that the sender knows of.
    pub(crate) latest: u64,
}

/// A connection whose two ends agree.
pub(crate) struct Greeted {
    pub(crate) connection: Connection,
    pub(crate) theirs: Hello,
    /// The key that this node has proved.
    pub(super) own_key: Key,
    /// The stream of votes in each direction, which the hello has opened.
    pub(crate) votes: (SendStream, RecvStream),
}

impl Hello {
    pub(crate) fn new(genesis: &Epoch) -> Self {
        Self {
            protocol: PROTOCOL_VERSION,
            genesis: genesis.genesis_digest(),
            incarnation: RandomState::new().hash_one(()).to_le_bytes(),
            latest: 0,
        }
    }

    /// The dialler's part.
    pub(crate) async fn greet(
        &self,
        connection: Connection,
        own_key: Key,
    ) -> Result<Greeted, Failure> {
        in_time(async {
            let send = self.say(&connection).await?;
            let (theirs, receive) = self.hear(&connection).await?;
            Ok(Greeted {
                connection,
                theirs,
                own_key,
                votes: (send, receive),
            })
        })
        .await
    }

    pub(super) async fn say(&self, connection: &Connection) -> Result<SendStream, Failure> {
        let versions = [TRANSPORT_VERSION, self.protocol].map(u16::to_le_bytes);
        let (versions, latest) = (versions.as_flattened(), self.latest.to_le_bytes());
        let bytes = [versions, &self.genesis.0, &self.incarnation, &latest].concat();
        let mut send = connection.open_uni().await?;
        let _ = send.set_priority(1);
        let written = send.write_all(&bytes).await;
        written.map_err(|_| Failure::of_stream(connection))?;
        Ok(send)
    }

    /// Reads the other side's hello, and refuses one that does not agree with this.
    pub(super) async fn hear(
        &self,
        connection: &Connection,
    ) -> Result<(Self, RecvStream), Failure> {
        let mut receive = connection.accept_uni().await?;
        // The versions come first, because what follows them may change.
        for (what, ours) in [
            ("transport", TRANSPORT_VERSION),
            ("protocol", self.protocol),
        ] {
            let theirs = u16::from_le_bytes(read(connection, &mut receive).await?);
            expect_same(connection, &format!("{what} version"), ours, theirs)?;
        }
        let theirs = Digest(read(connection, &mut receive).await?);
        expect_same(connection, "configuration", self.genesis, theirs)?;
        let theirs = Self {
            incarnation: read(connection, &mut receive).await?,
            latest: u64::from_le_bytes(read(connection, &mut receive).await?),
            ..*self
        };
        Ok((theirs, receive))
    }
}

pub(super) async fn in_time<T>(
    step: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    let timed = tokio::time::timeout(HANDSHAKE_PATIENCE, step).await;
    timed.unwrap_or_else(|_| Err(Failure::silence()))
}

async fn read<const N: usize>(
    connection: &Connection,
    stream: &mut RecvStream,
) -> Result<[u8; N], Failure> {
    let mut bytes = [0; N];
    let read = stream.read_exact(&mut bytes).await;
    read.map_err(|_| Failure::of_stream(connection))?;
    Ok(bytes)
}

/// The reason reads the same on both sides.
fn expect_same<T: PartialEq + fmt::Display>(
    connection: &Connection,
    what: &str,
    ours: T,
    theirs: T,
) -> Result<(), Failure> {
    if ours == theirs {
        return Ok(());
    }
    let (dialler, listener) = match connection.side() {
        quinn::Side::Client => (ours, theirs),
        quinn::Side::Server => (theirs, ours),
    };
    let reason = format!("the {what} differs: the dialler has {dialler}, the listener {listener}");
    Err(Failure::refuse(connection, reason))
}
