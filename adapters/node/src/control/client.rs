//! The operator's end of the socket. It blocks.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use super::message::{self, HEAD_BYTES, MAX_REPLY_BYTES, MAX_REQUEST_BYTES};
use super::{Reply, Request, path};
use crate::Error;

/// For a request to be read, and for a reply to arrive once it has begun.
const TRANSFER_PATIENCE: Duration = Duration::from_secs(30);

/// A node in another process on this machine.
#[derive(Clone, Debug)]
pub struct Remote {
    socket: PathBuf,
}

/// A request that awaits its reply. Dropping it ends the wait, and takes nothing back.
#[derive(Debug)]
pub struct Call(UnixStream);

impl Remote {
    /// The node whose socket has this path, which may be of any length.
    pub fn at(socket: impl Into<PathBuf>) -> Self {
        Self {
            socket: socket.into(),
        }
    }

    /// Sends a request.
    pub fn call(&self, request: &Request) -> Result<Call, Error> {
        let shown = self.socket.display();
        let mut stream =
            path::shortened(&self.socket, |path| UnixStream::connect(path)).map_err(|error| {
                Error::Invalid(match error.kind() {
                    ErrorKind::NotFound | ErrorKind::ConnectionRefused => format!(
                        "nothing answers at {shown}: the node must be running, under this release"
                    ),
                    ErrorKind::PermissionDenied => {
                        format!("only the user who runs the node may use {shown}")
                    }
                    _ => format!("cannot connect to {shown}: {error}"),
                })
            })?;
        let mut send = || {
            stream.set_write_timeout(Some(TRANSFER_PATIENCE))?;
            stream.write_all(&message::frame(request, MAX_REQUEST_BYTES)?)
        };
        send().map_err(Error::io("send the request to the node"))?;
        Ok(Call(stream))
    }
}

impl Call {
    /// The reply, or `None` if it has not come within `patience`. Then ask again.
    pub fn reply(&mut self, patience: Duration) -> Result<Option<Reply>, Error> {
        self.receive(patience).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => Error::Invalid(
                "the node stopped before it answered. If it had stored the request, it goes on \
                 with that when it is started again"
                    .into(),
            ),
            _ => Error::io("read the node's answer")(error),
        })
    }

    fn receive(&mut self, patience: Duration) -> io::Result<Option<Reply>> {
        let (stream, mut head) = (&mut self.0, [0; HEAD_BYTES]);
        // Some systems refuse a timeout once the other end has closed, and then no read blocks.
        let _ = stream.set_read_timeout(Some(patience.max(Duration::from_millis(1))));
        match stream.read_exact(&mut head[..1]) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                return Ok(None);
            }
            begun => begun?,
        }
        let _ = stream.set_read_timeout(Some(TRANSFER_PATIENCE));
        stream.read_exact(&mut head[1..])?;
        let mut body = vec![0; message::body_length(head, MAX_REPLY_BYTES)?];
        stream.read_exact(&mut body)?;
        message::decode(&body).map(Some)
    }
}
