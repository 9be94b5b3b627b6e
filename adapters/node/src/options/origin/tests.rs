//! Which origins are well formed.

use super::parse;

#[test]
fn an_origin_is_read_as_a_browser_sends_it() {
    assert_eq!(parse("HTTPS://A.example:443").unwrap(), "https://a.example");
    for right in ["*", "http://[::1]:3000", "tauri://localhost"] {
        assert_eq!(parse(right).unwrap(), right);
    }
    let wrong = "null a.example http:// http://a/ http://u@a http://a:x http://*.a ://a";
    for wrong in wrong.split(' ') {
        assert!(parse(wrong).is_err(), "{wrong}");
    }
}
