//! Keeping web pages away from the routes, unless `cors_origins` allows them.
//!
//! A browser sends a page's requests from inside its user's network. It names the page in `Origin`,
//! except in a GET to the page's own host, whose DNS can point at loopback. `Host` shows that case.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, Uri, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use http::uri::Authority;
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer};

use super::failure::Failure;

struct Policy {
    allowed: Vec<String>,
    is_on_loopback: bool,
}

pub(super) fn guard(mut router: Router, allowed: &[String], listen: Option<IpAddr>) -> Router {
    if !allowed.is_empty() {
        // Only an allowed origin gets as far as this layer.
        let cors = CorsLayer::new()
            .allow_origin(AllowOrigin::mirror_request())
            .allow_methods(AllowMethods::mirror_request())
            .allow_headers(AllowHeaders::mirror_request())
            .allow_private_network(true)
            .expose_headers([header::RETRY_AFTER]);
        router = router.layer(cors);
    }
    if allowed.iter().any(|origin| origin == "*") {
        return router;
    }
    let policy = Arc::new(Policy {
        allowed: allowed.to_vec(),
        is_on_loopback: listen.is_some_and(is_loopback),
    });
    router.layer(from_fn_with_state(policy, check))
}

async fn check(State(policy): State<Arc<Policy>>, request: Request, next: Next) -> Response {
    let (headers, host) = (request.headers(), request.headers().get(header::HOST));
    let is_foreign = |origin| !policy.allows_origin(origin, host);
    let cause = if headers.get_all(header::ORIGIN).iter().any(is_foreign) {
        "a web page of this `Origin` may not call the node: add it to `cors_origins` in node.toml"
    } else if !host.is_none_or(|host| policy.allows_host(host)) {
        "the node listens on loopback, and this `Host` is another: use localhost, or add the host's origin to `cors_origins` in node.toml"
    } else {
        return next.run(request).await;
    };
    Failure::new(StatusCode::FORBIDDEN, cause).into_response()
}

impl Policy {
    fn allows_origin(&self, origin: &HeaderValue, host: Option<&HeaderValue>) -> bool {
        // Under a name that DNS resolves, the same origin could be anyone's page.
        let is_own = |host: &HeaderValue| {
            origin.as_bytes().strip_prefix(b"http://") == Some(host.as_bytes())
                && name_in(host).is_some_and(|name| address_of(&name).is_some())
        };
        self.allowed.iter().any(|allowed| origin == allowed) || host.is_some_and(is_own)
    }

    fn allows_host(&self, host: &HeaderValue) -> bool {
        let is_known = |name: String| {
            let mut allowed = self.allowed.iter().flat_map(|origin| origin.parse::<Uri>());
            address_of(&name).is_some_and(is_loopback)
                || allowed.any(|origin| origin.host() == Some(&name))
        };
        !self.is_on_loopback || name_in(host).is_some_and(is_known)
    }
}

fn name_in(host: &HeaderValue) -> Option<String> {
    let authority = Authority::try_from(host.as_bytes()).ok()?;
    Some(authority.host().to_ascii_lowercase())
}

/// The address of a host whose name needs no DNS.
fn address_of(name: &str) -> Option<IpAddr> {
    match name {
        "localhost" => Some([127, 0, 0, 1].into()),
        _ => name.trim_matches(['[', ']']).parse().ok(),
    }
}

fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}
