//! Reading the body of a submission, within its bounds.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::routes::{error, try_later};

const BODY_PATIENCE: Duration = Duration::from_secs(10);

/// Why a body was not read.
pub(super) enum Unread {
    Encoded,
    TooLong(usize),
    NoRoom,
    Broken(axum::Error),
    Slow,
}

impl Unread {
    /// `what` is the kind of body, such as "a transaction".
    pub(super) fn answer(self, what: &str) -> Response {
        match self {
            Self::Encoded => {
                let cause =
                    "the body is ordered as it is, so send it without an encoding such as gzip";
                let answer = error(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause);
                ([(header::ACCEPT_ENCODING, "identity")], answer).into_response()
            }
            Self::TooLong(max_bytes) => {
                let cause = format!("{what} has at most {max_bytes} bytes");
                error(StatusCode::PAYLOAD_TOO_LARGE, cause)
            }
            Self::NoRoom => try_later(
                StatusCode::TOO_MANY_REQUESTS,
                "too many batches are under way",
            ),
            Self::Broken(cause) => error(StatusCode::BAD_REQUEST, cause),
            Self::Slow => error(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"),
        }
    }
}

/// Gives up as soon as the body is known to be too long, or `has_room` refuses the bytes that have
/// just arrived. They are copied, since a slice would keep the connection's whole buffer alive.
pub(super) async fn read(
    headers: &HeaderMap,
    mut body: Body,
    max_bytes: usize,
    mut has_room: impl FnMut(usize) -> bool,
) -> Result<Vec<u8>, Unread> {
    if !has_only(headers, header::CONTENT_ENCODING, "identity")
        || !has_only(headers, header::TRANSFER_ENCODING, "chunked")
    {
        return Err(Unread::Encoded);
    }
    let announced = body.size_hint().lower();
    if announced > max_bytes as u64 {
        return Err(Unread::TooLong(max_bytes));
    }
    let whole = async move {
        let mut bytes = Vec::with_capacity(announced as usize);
        while let Some(frame) =
            std::future::poll_fn(|context| std::pin::Pin::new(&mut body).poll_frame(context)).await
        {
            let data = frame.map_err(Unread::Broken)?.into_data();
            let data = data.unwrap_or_default();
            if bytes.len() + data.len() > max_bytes {
                return Err(Unread::TooLong(max_bytes));
            } else if !has_room(data.len()) {
                return Err(Unread::NoRoom);
            }
            bytes.extend_from_slice(&data);
        }
        Ok(bytes)
    };
    let timed = tokio::time::timeout(BODY_PATIENCE, whole).await;
    timed.unwrap_or(Err(Unread::Slow))
}

/// Whether the header, if it is there at all, lists no coding but `plain`.
fn has_only(headers: &HeaderMap, name: HeaderName, plain: &str) -> bool {
    let lists = headers.get_all(name).into_iter();
    let codings = lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b','));
    codings
        .map(<[u8]>::trim_ascii)
        .all(|coding| coding.is_empty() || coding.eq_ignore_ascii_case(plain.as_bytes()))
}
