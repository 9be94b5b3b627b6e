//! The origins of web pages that may call a node's HTTP routes.

use http::uri::Authority;

/// `written` as a browser sends it in `Origin`: in lower case, and without the scheme's usual port.
pub(crate) fn parse(written: &str) -> Result<String, String> {
    let origin = written.to_ascii_lowercase();
    let normal = || {
        let (scheme, rest) = origin.split_once("://")?;
        let authority: Authority = rest.parse().ok()?;
        let (host, port) = (authority.host(), authority.port_u16());
        let is_scheme = scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && (scheme.chars()).all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c));
        let is_host = !host.is_empty() && !host.contains(['*', ',']);
        let plain = port.map_or(host.into(), |port| format!("{host}:{port}"));
        (is_scheme && is_host && plain == rest).then(|| match (scheme, port) {
            ("http", Some(80)) | ("https", Some(443)) => format!("{scheme}://{host}"),
            _ => origin.clone(),
        })
    };
    match written {
        "*" => Ok(origin),
        _ => normal().ok_or_else(|| {
            format!(
                "{written:?} is no origin: write SCHEME://HOST or SCHEME://HOST:PORT with no path, \
                 such as \"https://app.example\", or \"*\" for all"
            )
        }),
    }
}

#[cfg(test)]
mod tests;
