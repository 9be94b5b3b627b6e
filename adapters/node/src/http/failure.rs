//! The answer to a request that fails, and which status each cause gets.

use std::fmt::Display;

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use kith_core::ordering::Refusal;
use serde_json::{Value, json};

use crate::{Error, SubmitError};

pub(super) struct Failure {
    code: StatusCode,
    pub(super) body: Value,
    /// Whether the client should send the same again in a second.
    is_passing: bool,
}

impl Failure {
    pub(super) fn new(code: StatusCode, cause: impl Display) -> Self {
        Self {
            code,
            body: json!({ "error": cause.to_string() }),
            is_passing: false,
        }
    }

    pub(super) fn passing(code: StatusCode, cause: impl Display) -> Self {
        Self {
            is_passing: true,
            ..Self::new(code, cause)
        }
    }

    pub(super) fn bad_request(cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let retry = self.is_passing.then_some([(header::RETRY_AFTER, "1")]);
        let is_encoded = self.code == StatusCode::UNSUPPORTED_MEDIA_TYPE;
        let encodings = is_encoded.then_some([(header::ACCEPT_ENCODING, "identity")]);
        (self.code, retry, encodings, Json(self.body)).into_response()
    }
}

impl From<Error> for Failure {
    fn from(cause: Error) -> Self {
        match cause {
            Error::Uncommitted { .. } => Self::new(StatusCode::NOT_FOUND, cause),
            Error::Deleted { .. } => Self::new(StatusCode::GONE, cause),
            Error::Unproven { .. } => Self::passing(StatusCode::SERVICE_UNAVAILABLE, cause),
            Error::Invalid(_) => Self::bad_request(cause),
            _ => Self::new(StatusCode::INTERNAL_SERVER_ERROR, cause),
        }
    }
}

impl From<SubmitError> for Failure {
    fn from(cause: SubmitError) -> Self {
        let unavailable = StatusCode::SERVICE_UNAVAILABLE;
        match cause {
            SubmitError::Refused { reason, .. } => match reason {
                Refusal::QueueFull => Self::passing(StatusCode::TOO_MANY_REQUESTS, cause),
                Refusal::Rule => Self::new(StatusCode::UNPROCESSABLE_ENTITY, cause),
                Refusal::Leaving | Refusal::NotVoting => Self::passing(unavailable, cause),
                _ => Self::bad_request(cause),
            },
            SubmitError::Unable(_) => Self::passing(unavailable, cause),
            // The transaction may have been taken.
            _ => Self::new(unavailable, cause),
        }
    }
}
