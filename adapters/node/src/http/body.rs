//! Reading the body of a submission, within its bounds.

use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};

use super::failure::Failure;

const BODY_PATIENCE: Duration = Duration::from_secs(10);

/// Gives up as soon as the body is known to be too long, or `take_room` fails for the bytes that have
/// just arrived. They are copied, since a slice would keep the connection's whole buffer alive.
/// `what` is the kind of body, such as "a transaction".
pub(super) async fn read(
    request: Request,
    (what, max_bytes): (&str, usize),
    mut take_room: impl FnMut(usize) -> Result<(), Failure>,
) -> Result<Vec<u8>, Failure> {
    if !has_only(request.headers(), header::CONTENT_ENCODING, "identity")
        || !has_only(request.headers(), header::TRANSFER_ENCODING, "chunked")
    {
        let cause = "the body is ordered as it is, so send it without an encoding such as gzip";
        return Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause));
    }
    let expect_fit = |bytes: u64| {
        let cause = format_args!("{what} has at most {max_bytes} bytes");
        let too_long = || Failure::new(StatusCode::PAYLOAD_TOO_LARGE, cause);
        (bytes <= max_bytes as u64)
            .then_some(bytes as usize)
            .ok_or_else(too_long)
    };
    let mut body = request.into_body();
    let whole = async move {
        let mut bytes = Vec::with_capacity(expect_fit(body.size_hint().lower())?);
        while let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {
            let data = frame.map_err(Failure::bad_request)?.into_data();
            let data = data.unwrap_or_default();
            expect_fit((bytes.len() + data.len()) as u64)?;
            take_room(data.len())?;
            bytes.extend_from_slice(&data);
        }
        Ok(bytes)
    };
    let slow = |_| Failure::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly");
    tokio::time::timeout(BODY_PATIENCE, whole)
        .await
        .map_err(slow)?
}

/// Whether the header, if it is there at all, lists no coding but `plain`.
fn has_only(headers: &HeaderMap, name: HeaderName, plain: &str) -> bool {
    let lists = headers.get_all(name).into_iter();
    let codings = lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b','));
    codings
        .map(<[u8]>::trim_ascii)
        .all(|coding| coding.is_empty() || coding.eq_ignore_ascii_case(plain.as_bytes()))
}
