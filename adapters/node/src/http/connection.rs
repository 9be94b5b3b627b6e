//! One client's connection: how long it may take, and noticing that the client has gone.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWriteExt, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::pool::Seat;

const MAX_HEAD_BYTES: usize = 16 << 10;
/// For the head of a request, counted from its first byte or from the connection's start.
const HEAD_PATIENCE: Duration = Duration::from_secs(10);
/// For making an answer, and again for the client to take it.
const ANSWER_PATIENCE: Duration = Duration::from_secs(30);
/// Longer than the usual pools keep a connection, so that no request meets a closing one.
const IDLE_PATIENCE: Duration = Duration::from_secs(100);
/// A client that has only stopped sending, as `nc` does, looks like one that has gone. So an answer
/// that is ready within this time is still sent.
const HALF_CLOSE_PATIENCE: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(100);
/// How long a refused body is discarded. Closing at once would destroy the refusal in transit.
const LINGER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Head,
    Answering,
    Answered,
}

pub(super) async fn serve(mut stream: TcpStream, router: Router, seat: Arc<Seat>) {
    let _ = stream.set_nodelay(true);
    let (reader, writer) = stream.split();
    let (socket, phase) = (reader.as_ref(), &watch::Sender::new(Phase::Head));
    let (routes, seat) = (TowerToHyperService::new(router), &seat);
    let service = service_fn(|mut request: Request<_>| {
        phase.send_replace(Phase::Answering);
        seat.note_activity();
        request.extensions_mut().insert(seat.clone());
        let answering = routes.call(request);
        async move {
            let Ok(mut answer) = tokio::select! {
                biased;
                answer = answering => answer,
                () = abandoned(socket, seat) => return Err(io::Error::from(ErrorKind::BrokenPipe)),
            };
            phase.send_replace(Phase::Answered);
            seat.note_activity();
            // A client that is told to go loses no request, as it can when it is cut off.
            if seat.is_crowded() {
                let close = HeaderValue::from_static("close");
                answer.headers_mut().insert(header::CONNECTION, close);
            }
            Ok(answer)
        }
    });
    let halves = tokio::io::join(Reader { socket, phase }, writer);
    let connection = http1::Builder::new()
        .header_read_timeout(None)
        .max_buf_size(MAX_HEAD_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(halves), service);
    tokio::select! {
        biased;
        _ = connection => {}
        () = overdue(socket, phase.subscribe()) => return,
    }
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

/// Returns once a phase has lasted too long.
async fn overdue(socket: &TcpStream, mut phase: watch::Receiver<Phase>) {
    loop {
        let current = *phase.borrow_and_update();
        let patience = async {
            match current {
                Phase::Head => sleep(HEAD_PATIENCE).await,
                _ => sleep(ANSWER_PATIENCE).await,
            }
            // The socket stays full for as long as some of the answer waits to be sent.
            if current == Phase::Answered && timeout(POLL, socket.writable()).await.is_ok() {
                sleep(IDLE_PATIENCE - ANSWER_PATIENCE).await;
            }
        };
        tokio::select! {
            biased;
            _ = phase.changed() => {}
            () = patience => return,
        }
    }
}

/// Returns once the client has closed its end, and has had its time for a last answer.
async fn abandoned(socket: &TcpStream, seat: &Seat) {
    // Bytes that are yet to be read hide the end from `peek`.
    while let Ok(1..) = socket.peek(&mut [0]).await
        && let Ok(ready) = socket.ready(Interest::READABLE).await
        && !ready.is_read_closed()
    {
        sleep(POLL).await;
    }
    seat.note_hang_up();
    sleep(HALF_CLOSE_PATIENCE).await;
}

/// Reads from a socket that others watch too, and notes when the next head begins.
struct Reader<'a> {
    socket: &'a TcpStream,
    phase: &'a watch::Sender<Phase>,
}

impl AsyncRead for Reader<'_> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = loop {
            ready!(self.socket.poll_read_ready(context))?;
            match self.socket.try_read_buf(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                read => break read?,
            }
        };
        if read > 0 && *self.phase.borrow() == Phase::Answered {
            self.phase.send_replace(Phase::Head);
        }
        Poll::Ready(Ok(()))
    }
}
