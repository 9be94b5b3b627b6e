//! The node's end of the socket.

use std::convert::Infallible;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::message::{self, HEAD_BYTES, MAX_REPLY_BYTES, MAX_REQUEST_BYTES};
use super::{Reply, Request, path};

/// More wait in the system's queue.
const MAX_CONNECTIONS: usize = 16;
/// For a request to arrive, and for a reply to be read.
const TRANSFER_PATIENCE: Duration = Duration::from_secs(10);
/// After a failure to accept, as when the process has no descriptor left.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A socket that listens. Dropping it removes its file.
pub(crate) struct Socket {
    listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    /// It takes the place of a socket that a killed node has left, and of nothing else.
    pub(crate) fn bind(path: &Path) -> io::Result<Self> {
        let listener = path::shortened(path, |short| {
            let is_socket =
                fs::symlink_metadata(short).is_ok_and(|file| file.file_type().is_socket());
            if is_socket && std::os::unix::net::UnixStream::connect(short).is_err() {
                fs::remove_file(short)?;
            }
            UnixListener::bind(short)
        })?;
        let socket = Self {
            listener,
            path: std::path::absolute(path)?,
        };
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(socket)
    }

    /// Dropping the future ends all connections.
    pub(crate) async fn serve<F>(
        self,
        answer: impl Fn(Request) -> F + Clone + Send + 'static,
    ) -> Infallible
    where
        F: Future<Output = Reply> + Send + 'static,
    {
        let mut connections = JoinSet::new();
        loop {
            tokio::select! {
                Some(_) = connections.join_next() => {}
                accepted = self.listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                    Ok((stream, _)) => _ = connections.spawn(converse(stream, answer.clone()).in_current_span()),
                    Err(_) => sleep(ACCEPT_PAUSE).await,
                },
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

async fn converse<F: Future<Output = Reply>>(
    mut stream: UnixStream,
    answer: impl FnOnce(Request) -> F,
) -> io::Result<()> {
    // The file's mode is set a moment after it is made, and some systems ignore it.
    let user = stream.peer_cred()?.uid();
    if user != 0 && user != rustix::process::geteuid().as_raw() {
        return Ok(());
    }
    let reply = match timeout(TRANSFER_PATIENCE, read_request(&mut stream)).await? {
        Err(error) => Reply::Failed(error.to_string()),
        Ok(request) => tokio::select! {
            biased;
            reply = answer(request) => reply,
            _hung_up = stream.read_u8() => return Ok(()),
        },
    };
    let frame = message::frame(&reply, MAX_REPLY_BYTES)?;
    timeout(TRANSFER_PATIENCE, stream.write_all(&frame)).await?
}

async fn read_request(stream: &mut UnixStream) -> io::Result<Request> {
    let mut head = [0; HEAD_BYTES];
    stream.read_exact(&mut head).await?;
    let mut body = vec![0; message::body_length(head, MAX_REQUEST_BYTES)?];
    stream.read_exact(&mut body).await?;
    message::decode(&body)
}
