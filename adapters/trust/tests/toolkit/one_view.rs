//! An XRP Ledger server's files, merged as rippled merges them.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use kith_trust::import::{ImportError, Imported};
use serde_json::json;

use crate::support::{assert_has, import_error, import_named, notes};
use crate::xrpl::{blob, key, text};

fn list(publisher: u8, sequence: u64, validators: Range<u8>) -> String {
    let mut list = blob(
        validators,
        json!({"sequence": sequence, "expiration": 2_000_000}),
    );
    list["public_key"] = key(publisher).into();
    list.to_string()
}

fn trusting(publishers: Range<u8>) -> String {
    let keys: Vec<_> = publishers.map(key).collect();
    format!("[validator_list_keys]\n{}\n", keys.join("\n"))
}

fn one_view(files: &[&str]) -> Result<Imported, ImportError> {
    let import = |files: &[_]| import_named(files, |options| options.one_view = true);
    let mut files: Vec<_> = files.iter().map(|&file| ("in", file)).collect();
    let imported = import(&files)?;
    files.reverse();
    assert_eq!(import(&files)?.file, imported.file);
    Ok(imported)
}

/// The threshold, and the number of validators.
fn quorum(imported: &Imported) -> (usize, usize) {
    let trust = imported.file.trust();
    assert_eq!(trust.formulas().len(), 1);
    (trust.formulas()[0].threshold(), trust.size())
}

#[test]
fn a_validator_needs_enough_publishers_or_a_local_entry() {
    // 10 validators are on a list, 6 on two or more, and 2 on all three.
    let lists = [list(100, 1, 0..6), list(101, 1, 2..8), list(102, 1, 4..10)];
    let at_least = |count| format!("[validator_list_threshold]\n{count}\n");
    for (server, expected) in [
        (trusting(100..103), (5, 6)),
        (trusting(100..103) + &at_least(0), (5, 6)),
        (trusting(100..103) + &at_least(1), (8, 10)),
        (trusting(100..103) + &at_least(3), (2, 2)),
        (trusting(100..103) + &at_least(3) + &text(5..8), (4, 4)),
        (trusting(100..102), (7, 8)),
        (trusting(100..102) + &at_least(2), (4, 4)),
        (at_least(2), (5, 6)),
        (text(9..11), (9, 11)),
    ] {
        let imported = one_view(&[&server, &lists[0], &lists[1], &lists[2]]).unwrap();
        assert_eq!(quorum(&imported), expected, "{server}");
    }
}

#[test]
fn what_rippled_would_do_otherwise_is_told() {
    let [first, second, third] = [100, 101, 102].map(|n| list(n, 1, n..n + 1));
    let newer = list(100, 2, 0..5);
    for (files, validators, note) in [
        ([&first, &second, &third], 3, "took the union of 3 lists"),
        (
            [&first, &second, &newer],
            6,
            "another list of its publisher is in force",
        ),
        (
            [&trusting(100..101), &first, &second],
            1,
            "so rippled ignores this list",
        ),
        (
            [&trusting(100..103), &first, &list(101, 1, 100..102)],
            1,
            "warning: the validators of 1 publisher",
        ),
    ] {
        let imported = one_view(&files.map(String::as_str)).unwrap();
        assert_eq!(quorum(&imported).1, validators, "{note}");
        assert_has(&notes(&imported), note);
    }
}

#[test]
fn a_server_trusts_the_key_of_its_token() {
    let manifest = [&b"\x24\0\0\0\x01\x71\x21\xED"[..], &[9; 32]].concat();
    let token = json!({"manifest": STANDARD.encode(manifest), "validation_secret_key": "HUSH"});
    let token = STANDARD.encode(token.to_string());
    let (start, end) = token.split_at(40);
    let server = format!("[server]\n[validator_token]\n{start}\n{end}\n");
    for (validators, expected) in [(0..4, (4, 5)), (5..10, (4, 5))] {
        let imported = one_view(&[&server, &text(validators)]).unwrap();
        assert_eq!(quorum(&imported), expected);
        assert!(!format!("{imported:?}").contains("HUSH"));
    }
}

#[test]
fn a_file_that_was_not_given_is_a_warning() {
    let server = text(0..2) + "[validators_file]\n/etc/rippled/more.txt\n";
    let warnings = |other| {
        let files = [("rippled.cfg", &*server), (other, &text(0..3))];
        notes(&import_named(&files, |_| {}).unwrap())
    };
    assert_has(
        &warnings("other.txt"),
        "rippled.cfg: warning: this file points at `/etc/rippled/more.txt`, which was not given",
    );
    assert!(!warnings("copy/more.txt").contains("points at"));
}

#[test]
fn files_that_give_no_view_are_refused_with_the_cause() {
    let at_least = |count| trusting(100..102) + &format!("[validator_list_threshold]\n{count}\n");
    for (files, cause) in [
        (
            [&*text(0..2), r#"[{"publicKey": "GA"}]"#],
            "only the XRP Ledger's files",
        ),
        (
            [&at_least(2), &list(100, 1, 0..2)],
            "no validator is on at least 2 of 1 published list",
        ),
        (
            [&(at_least(1) + &text(0..2)), &at_least(2)],
            "[validator_list_threshold] differs",
        ),
        (
            ["[server]\nport", &trusting(100..101)],
            "the list itself is needed",
        ),
    ] {
        assert_has(&one_view(&files).unwrap_err().to_string(), cause);
    }
}

#[test]
fn a_list_that_is_not_in_effect_does_not_count() {
    let current = list(100, 1, 0..5);
    for times in [
        json!({"sequence": 2, "expiration": 1_000_000}),
        json!({"sequence": 2, "effective": 1_000_001, "expiration": 2_000_000}),
    ] {
        let mut other = blob(5..10, times);
        other["public_key"] = key(101).into();
        let (server, other) = (trusting(100..102), other.to_string());
        let imported = one_view(&[&server, &current, &other]).unwrap();
        assert_eq!(quorum(&imported), (4, 5));
        assert_has(&notes(&imported), "so it does not count");
        let alone = one_view(&[&server, &other]).unwrap_err();
        assert_has(&alone.to_string(), "so it does not count");
    }
}

#[test]
fn bytes_that_are_no_key_do_not_count() {
    let typed = |first: &str| format!("{first}{}", "11".repeat(32));
    let keys = ["ED", "02", "03", "00", "04", "EE"].map(typed);
    let entries = keys.map(|key| json!({"validation_public_key": key}));
    let listed = json!({ "validators": entries }).to_string();
    assert_eq!(quorum(&one_view(&[&listed]).unwrap()), (3, 3));

    let no_key = typed("04");
    assert_has(
        &import_error(&format!("[validators]\n{no_key}")),
        "in:2: not a validator's",
    );
    let of_no_key = list(100, 1, 0..5).replace(&key(100), &no_key);
    assert_eq!(
        quorum(&one_view(&[&text(7..9), &of_no_key]).unwrap()),
        (2, 2)
    );
    let server = format!("{}[validator_list_keys]\n{no_key}", text(7..9));
    assert_eq!(
        quorum(&one_view(&[&server, &list(100, 1, 0..5)]).unwrap()),
        (2, 2)
    );
}
