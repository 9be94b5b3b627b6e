//! Importing the XRP Ledger's lists.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::support::{assert_has, formula_of, import_all, import_error};

const HEX: &str = "ED13AAFCB6A87BCB5D093C2EF37F04431C291126D674293305152D9776C6ABA4D6";
const BASE58: &str = "nHBWa56Vr7csoFcCnEPzCCKVvnDQw3L28mATgHYQMGtbEfUjuYyB";

pub(crate) fn key(number: u8) -> String {
    format!("ED{}", hex::encode_upper([number; 32]))
}

pub(crate) fn text(validators: Range<u8>) -> String {
    let lines: String = validators.map(|n| format!("{} v{n}\n", key(n))).collect();
    format!("# A comment\n[validators]\n{lines}")
}

pub(crate) fn blob(validators: Range<u8>, mut list: Value) -> Value {
    list["validators"] = validators
        .map(|n| json!({"validation_public_key": key(n)}))
        .collect();
    json!({"blob": STANDARD.encode(list.to_string()), "signature": "00"})
}

pub(crate) fn version_1(validators: Range<u8>) -> String {
    blob(validators, json!({"sequence": 1, "expiration": 2_000_000})).to_string()
}

#[test]
fn the_quorum_is_80_percent_rounded_up() {
    for (size, quorum) in [(1, 1), (5, 4), (6, 5), (35, 28), (36, 29)] {
        for file in [text(0..size), version_1(0..size)] {
            assert_eq!(
                import_all(&[&file]).file.trust().formulas()[0].threshold(),
                quorum
            );
        }
    }
}

#[test]
fn a_validator_takes_a_list_that_names_it() {
    let imported = import_all(&[&text(0..5), &text(1..6)]);
    assert_eq!(
        formula_of(imported.file.trust(), "v0"),
        "4 of (v0, v1, v2, v3, v4)"
    );
    assert_eq!(
        formula_of(imported.file.trust(), "v5"),
        "4 of (v1, v2, v3, v4, v5)"
    );
}

#[test]
fn hex_and_base58_are_one_node() {
    let list = json!({"validators": [{"validation_public_key": HEX.to_lowercase()}]}).to_string();
    let imported = import_all(&[&format!("[validators]\n{BASE58}\n{HEX}"), &list]);
    assert_eq!(
        formula_of(imported.file.trust(), "nHBWa56V"),
        "1 of (nHBWa56V)"
    );
    assert_eq!(imported.file.trust().size(), 1);
    assert_has(&imported.file.to_toml(), BASE58);
}

#[test]
fn a_manifest_names_its_validator() {
    let manifest = STANDARD.encode(b"\x24\0\0\0\x01\x71\x02ab\x76\x01c\x77\x10xrp.acme.example");
    let list = json!({"validators": [{"validation_public_key": HEX, "manifest": manifest}]});
    assert!(
        import_all(&[&list.to_string()])
            .file
            .trust()
            .find("acme")
            .is_some()
    );
}

#[test]
fn the_highest_sequence_that_has_begun_is_in_force() {
    let mut blobs = vec![
        blob(0..1, json!({"sequence": 1, "expiration": 9_000_000})),
        blob(
            0..2,
            json!({"sequence": 2, "effective": 500_000, "expiration": 900_000}),
        ),
        blob(
            0..3,
            json!({"sequence": 3, "effective": 1_500_000, "expiration": 9_000_000}),
        ),
    ];
    for _ in 0..3 {
        blobs.rotate_left(1);
        let imported = import_all(&[&json!({"version": 2, "blobs_v2": blobs}).to_string()]);
        assert_eq!(imported.file.trust().size(), 2);
        assert_has(&imported.notes.join("\n"), "warning: list 2 has expired");
    }
    let early = import_all(&[&json!({"blobs_v2": blobs[2..]}).to_string()]);
    assert_has(
        &early.notes.join("\n"),
        "warning: list 3 is not yet in effect",
    );
    assert!(
        !import_all(&[&version_1(0..5)])
            .notes
            .join("\n")
            .contains("warning")
    );
}

#[test]
fn errors_give_the_place_and_the_cause() {
    for (file, expected) in [
        (
            format!("[validator_list_keys]\n{HEX}"),
            "the list itself is needed",
        ),
        (
            format!("[validators]\n{}", BASE58.replace("YyB", "YyC")),
            "in:2: not a validator's public key",
        ),
        (
            format!("[validators]\n{HEX}\n[validatros]"),
            "in:3: unknown section `validatros`; did you mean `validators`?",
        ),
        (r#"{"blob": "*"}"#.to_owned(), "at blob: not valid base64"),
        (
            r#"{"blob": "AAAA"}"#.to_owned(),
            "the decoded blob is not valid JSON",
        ),
        (r#"{"blobs_v2": []}"#.to_owned(), "holds no list"),
        (
            r#"{"version": 3, "blob": ""}"#.to_owned(),
            "up to version 2",
        ),
        (version_1(0..0), "has no validators"),
    ] {
        assert_has(&import_error(&file), expected);
    }
}

#[test]
fn the_other_sections_of_a_configuration_make_no_difference() {
    let other = "[server]\nport_peer\n[ips]\n[::1]:51235\n[validators_site]\nsite.example\n";
    assert_eq!(
        import_all(&[&(other.to_owned() + &text(0..5))]).file,
        import_all(&[&text(0..5)]).file
    );
}

#[test]
fn a_malformed_key_in_a_published_list_is_skipped_with_a_warning() {
    let keys = [HEX, &HEX[..60]].map(|key| json!({"validation_public_key": key}));
    let imported = import_all(&[&json!({ "validators": keys }).to_string()]);
    assert_eq!(imported.file.trust().size(), 1);
    assert_has(&imported.notes.join("\n"), "warning: skipped 1 key that");
}
