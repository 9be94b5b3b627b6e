//! Importing stellar-core configurations.

use crate::support::{assert_has, formula_of, import_all, import_error};

pub(crate) const MANUAL: &str = r#"NODE_SEED="SECRET me"
MANUAL_CLOSE=__MANUAL_CLOSE__
NODE_NAMES=["GA a.example", "GUNUSED unused"]
[QUORUM_SET]
THRESHOLD_PERCENT=66
VALIDATORS=["$a.example", "$self"]
[QUORUM_SET.sub]
VALIDATORS=["GB b", "GC   c", "GD"]
"#;

pub(crate) const AUTOMATIC: &str = r#"NODE_SEED="SECRET a3"
NODE_IS_VALIDATOR=true
NODE_HOME_DOMAIN="a.example"
HOME_DOMAINS=[{HOME_DOMAIN="a.example", QUALITY="HIGH"}, {HOME_DOMAIN="z.example", QUALITY="LOW"}]
[[VALIDATORS]]
NAME="a1"
HOME_DOMAIN="a.example"
PUBLIC_KEY="GA1"
[[VALIDATORS]]
NAME="a2"
HOME_DOMAIN="a.example"
PUBLIC_KEY="GA2"
[[VALIDATORS]]
NAME="b"
HOME_DOMAIN="b.example"
QUALITY="LOW"
PUBLIC_KEY="GB"
"#;

#[test]
fn percentages_round_up_over_validators_and_subsets() {
    let imported = import_all(&[MANUAL]);
    let trust = imported.file.trust();
    assert_eq!((trust.size(), trust.formulas().len()), (5, 1));
    assert_eq!(
        formula_of(trust, "me"),
        "2 of (3 of (GD, b, c), a.example, me)"
    );
    assert_eq!(imported.left_out, []);
    assert_has(&imported.notes.join("\n"), "skipped line 2");
    assert_has(&imported.notes.join("\n"), "one node's view");
}

#[test]
fn a_validator_joins_its_own_domain() {
    let formula = |text: &str| formula_of(import_all(&[text]).file.trust(), "a1");
    assert_eq!(formula(AUTOMATIC), "2 of (2 of (a1, a2, a3), b)");
    assert_eq!(
        formula(&AUTOMATIC.replace("=true", "=false")),
        "2 of (2 of (a1, a2), b)"
    );
}

#[test]
fn the_manual_form_wins() {
    let imported = import_all(&[&format!(
        "{AUTOMATIC}[QUORUM_SET]\nVALIDATORS=['$b', 'GA1']"
    )]);
    assert_eq!(formula_of(imported.file.trust(), "a3"), "2 of (a1, b)");
    assert_eq!(imported.file.trust().find("a2"), None);
}

#[test]
fn a_node_keeps_the_formula_of_its_own_file() {
    let first = "NODE_SEED='S1 a'\n[QUORUM_SET]\nVALIDATORS=['$self', 'GB b', 'GC c']";
    let second = "NODE_SEED='S2 b'\n[QUORUM_SET]\nVALIDATORS=['GA a', '$b', 'GC', 'GD d']";
    let imported = import_all(&[first, second]);
    let trust = imported.file.trust();
    assert_eq!(trust.size(), 4);
    for (name, formula) in [
        ("a", "3 of (a, b, c)"),
        ("b", "3 of (a, b, c, d)"),
        ("c", "3 of (a, b, c)"),
        ("d", "3 of (a, b, c, d)"),
    ] {
        assert_eq!(formula_of(trust, name), formula);
    }
    assert_eq!(imported.file.key(trust.find("a").unwrap()), Some("GA"));
}

#[test]
fn two_nodes_that_call_themselves_self_stay_apart() {
    let file = "NODE_SEED='S self'\n[QUORUM_SET]\nVALIDATORS=['$self', 'GB b']";
    let imported = import_all(&[file, file]);
    assert_eq!(
        formula_of(imported.file.trust(), "self-2"),
        "2 of (b, self-2)"
    );
}

#[test]
fn errors_give_the_line_and_the_cause() {
    for (file, old, new, expected) in [
        (
            MANUAL,
            "$a.example",
            "$a.exmaple",
            "in:6: no key has the name `a.exmaple`; did you mean `a.example`?",
        ),
        (
            MANUAL,
            "$a.example",
            "a.example",
            "in:6: an entry is a public key",
        ),
        (
            MANUAL,
            "PERCENT=66",
            "PRECENT=66",
            "in:5: unknown key `THRESHOLD_PRECENT` in a quorum set; did you mean",
        ),
        (
            MANUAL,
            "=66",
            "=0",
            "in:5: `THRESHOLD_PERCENT` must be from 1 to 100",
        ),
        (MANUAL, "=66", "=__PERCENT__", "in:5: not valid TOML"),
        (
            MANUAL,
            "[QUORUM_SET.sub]",
            "[QOURUM_SET.sub]",
            "in:7: unknown key `QOURUM_SET`; did you mean `QUORUM_SET`?",
        ),
        (
            MANUAL,
            "NODE_SEED",
            "NODE_SEDE",
            "in:1: unknown key `NODE_SEDE`; did you mean `NODE_SEED`?",
        ),
        (MANUAL, "GC   c", "GC b", "in:8: two keys are called `b`"),
        (AUTOMATIC, "\"HIGH\"", "\"HIHG\"", "did you mean `HIGH`?"),
        (
            AUTOMATIC,
            "QUALITY=\"LOW\"\n",
            "",
            "in:15: the home domain `b.example` has no quality",
        ),
        (
            AUTOMATIC,
            "\"b.example\"",
            "\"a.example\"",
            "in:16: the home domain `a.example` has two qualities",
        ),
        (
            AUTOMATIC,
            "NAME=\"b\"",
            "NAEM=\"b\"",
            "in:14: unknown key `NAEM`; did you mean `NAME`?",
        ),
        (
            AUTOMATIC,
            "GA2",
            "GA1",
            "in:12: two validators have this key",
        ),
        (
            AUTOMATIC,
            "NAME=\"b\"",
            "ALIAS=\"b\"",
            "in:14: `ALIAS` belongs in a stellar.toml",
        ),
        (
            MANUAL,
            "\"GA a.example\"",
            "\"GA a.example one\", \"GE a.example two\"",
            "in:6: two keys are called `a.example`, since a name is one word",
        ),
    ] {
        assert_has(&import_error(&file.replacen(old, new, 1)), expected);
    }
}

#[test]
fn too_many_placeholders_are_named_as_the_cause() {
    let template = |count| {
        let lines: String = (0..count).map(|n| format!("PORT_{n}=__PORT__\n")).collect();
        lines + AUTOMATIC
    };
    assert_eq!(
        import_all(&[&template(32)]).file,
        import_all(&[AUTOMATIC]).file
    );
    assert_has(
        &import_error(&template(33)),
        "in:33: too many placeholders: at most 32 lines",
    );
}
