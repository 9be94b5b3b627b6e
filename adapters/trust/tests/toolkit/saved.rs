//! Files as people save them mean what the clean file means.

use kith_trust::import::{InputFile, Keep, import};
use kith_trust::{Effort, TrustFile};

use crate::file::GOLDEN;
use crate::support::{assert_has, import_all, now, parse};
use crate::{snapshots, stellar_config, xrpl};

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    vec![
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        windows.into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.replace('\n', " \t\n\n  ").into_bytes(),
    ]
}

#[test]
fn a_trust_file_in_any_encoding() {
    for bytes in encodings(GOLDEN) {
        assert_eq!(
            TrustFile::parse(&bytes, "t").unwrap().into_trust(),
            parse(GOLDEN)
        );
    }
}

#[test]
fn no_encoding_is_guessed_and_the_error_names_the_cause() {
    for (bytes, line, cause) in [
        (&b"# caf\xE9\ncaf\xE9\n"[..], 2, "not UTF-8 text"),
        (b"v\0=\0a\0", 1, "UTF-16 without a byte-order mark"),
        (b"\0v\0=\0a", 1, "UTF-16 without a byte-order mark"),
        (b"\xFF\xFE\n\0v", 2, "not UTF-16LE text"),
    ] {
        let error = TrustFile::parse(bytes, "t").unwrap_err();
        assert_eq!(error.line, Some(line), "{error}");
        assert_has(&error.cause, cause);
    }
}

#[test]
fn a_trust_file_in_any_spelling() {
    for (old, new) in [
        (" of ", "  OF"),
        ("all of", "All of"),
        ("any of", "ANY of"),
        ("% of", " %of"),
        ("bob, ", "bob\u{A0},"),
        ("acme)", "acme, )"),
        ("version = 1", "Version = \" 1\""),
        ("[nodes.bob]", "[NODES.\" bob\"]"),
        ("[groups]", "[ Groups ]"),
        ("quorums", "QUORUMS"),
        ("quorums = ", "quorums\u{A0}=\u{A0}"),
        ("fail_prone", "Fail-Prone"),
        ("[\"zoe\"]", "[' zoe ',]"),
    ] {
        assert_has(GOLDEN, old);
        assert_eq!(parse(&GOLDEN.replace(old, new)), parse(GOLDEN), "{new}");
    }
}

#[test]
fn foreign_files_in_any_encoding() {
    for clean in [
        snapshots::STELLARBEAT,
        stellar_config::MANUAL,
        stellar_config::AUTOMATIC,
        &xrpl::text(0..5),
        &xrpl::version_1(0..5),
    ] {
        for bytes in encodings(clean) {
            let source = InputFile::parse(&bytes, "in", now()).unwrap();
            let imported = import(&[source], Keep::All, Effort::default()).unwrap();
            assert_eq!(imported.file, import_all(&[clean]).file);
        }
    }
}

#[test]
fn foreign_files_in_any_spelling() {
    for (clean, old, new) in [
        (
            snapshots::STELLARBEAT,
            "\"threshold\": 2",
            "\"Threshold\": \" 2\"",
        ),
        (
            snapshots::STELLARBEAT,
            "\"threshold\": 2",
            "\"threshold\": 2.0",
        ),
        (snapshots::STELLARBEAT, "quorumSet", "quorum_set"),
        (snapshots::STELLARBEAT, "[\"GA\"", "[\" GA \""),
        (
            stellar_config::MANUAL,
            "THRESHOLD_PERCENT=66",
            "threshold_percent = \"66\"",
        ),
        (stellar_config::MANUAL, "QUORUM_SET", "Quorum_Set"),
        (stellar_config::MANUAL, "\", \"", "\",\u{A0}\""),
        (stellar_config::MANUAL, "NODE_SEED=\"", " node_seed = \" "),
        (stellar_config::AUTOMATIC, "\"HIGH\"", "\"high \""),
        (stellar_config::AUTOMATIC, "=true", "=True # Yes"),
        (stellar_config::AUTOMATIC, "=true", "=\"TRUE\""),
        (&xrpl::text(0..5), "[validators]", "[ Validators ]"),
    ] {
        assert_has(clean, old);
        assert_eq!(
            import_all(&[&clean.replace(old, new)]).file,
            import_all(&[clean]).file,
            "{new}"
        );
    }
}

#[test]
fn a_legacy_code_page_is_named_as_the_cause() {
    let error = TrustFile::parse(b"version = 1\n[nodes.caf\xE9]\n", "t").unwrap_err();
    assert_eq!(error.line, Some(2));
    assert_has(&error.cause, "save the file as UTF-8");
}
