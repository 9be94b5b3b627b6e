//! The trust file: its meaning, and its errors.

use kith_core::trust::{NodeId, Trust};
use kith_trust::{TrustFile, admit};

use crate::support::{assert_has, parse};

pub(crate) const GOLDEN: &str = include_str!("../golden/version-1.toml");

fn error(text: &str) -> String {
    TrustFile::parse(text.as_bytes(), "t.toml")
        .unwrap_err()
        .to_string()
}

#[test]
fn version_1_keeps_its_meaning() {
    let file = TrustFile::parse(GOLDEN.as_bytes(), "golden").unwrap();
    let written = include_str!("../golden/version-1.written.toml");
    assert_eq!(file.to_toml(), written);
    assert_eq!(
        TrustFile::parse(written.as_bytes(), "written").unwrap(),
        file
    );
    assert_eq!(file.trust().find("zoe"), Some(NodeId(0)));
    assert_eq!(file.key(NodeId(0)), Some("GZOE"));
}

#[test]
fn a_newer_version_is_refused_before_its_new_keys() {
    let message = error("version = 3\n[epochs]\n");
    assert_eq!(
        message,
        "t.toml:1: version 3 is newer than this Kith, which reads up to version 2"
    );
}

#[test]
fn a_refusal_shows_both_quorums() {
    let refusal = admit(parse(include_str!("../../systems/lone-4.toml")))
        .unwrap_err()
        .to_string();
    assert_has(&refusal, "a quorum of a: a, b, c");
    assert_has(&refusal, "a quorum of d: d");
}

#[test]
fn errors_give_the_line_and_the_cause() {
    for (old, new, line, cause) in [
        (
            "version = 1\n",
            "verison = 1\n",
            2,
            "did you mean `version`?",
        ),
        ("version = 1\n", "\n", 1, "`version` is missing"),
        ("[groups]", "[gruops]", 4, "did you mean `groups`?"),
        ("[nodes.carol]", "[node.carol]", 15, "did you mean `nodes`?"),
        ("[nodes.carol]", "[nodes.carol", 15, "not valid TOML"),
        ("[nodes.carol]", "[nodes.bob]", 15, "duplicate key"),
        ("[nodes.carol]", "[nodes.\"ca rol\"]", 15, "is not a name"),
        (
            "[nodes.carol]",
            "[nodes.carol.eu]",
            15,
            "[nodes.\"carol.eu\"]",
        ),
        ("either =", "bob =", 6, "`bob` names two nodes or groups"),
        (
            "quorums = \"67",
            "quorum = \"67",
            16,
            "did you mean `quorums`?",
        ),
        ("quorums = \"67", "#", 15, "exactly one of"),
        ("key = \"GZOE\"", "fail_prone = [[]]", 8, "exactly one of"),
        ("key = \"GZOE\"", "QUORUMS = \"zoe\"", 10, "given twice"),
        ("\"either\"", "“either”", 22, "curly quotes"),
        ("\"either\"", "3", 22, "needs a string"),
        ("\"either\"", "\"\"", 22, "expected a name or a threshold"),
        (
            "\"either\"",
            "\"zoe, bob\"",
            22,
            "expected the end of the formula",
        ),
        ("1 of (carol)", "1 of (Carol)", 29, "did you mean `carol`?"),
        (
            "1 of (carol)",
            "2 of (carol)",
            29,
            "a threshold of 2 is impossible",
        ),
        (
            "1 of (carol)",
            "0 of (carol)",
            29,
            "a threshold of 0 is impossible",
        ),
        ("1 of (carol)", "101% of (carol)", 29, "not a percentage"),
        ("1 of (carol)", "al of (carol)", 29, "did you mean `all`?"),
        ("1 of (carol)", "1 (carol)", 29, "expected `of`"),
        ("1 of (carol)", "1 of ()", 29, "expected a name"),
        (
            "1 of (carol)",
            "1 of (carol bob)",
            29,
            "expected `,` or `)`",
        ),
        ("1 of (carol)", "acme", 29, "`acme` is listed twice"),
        (
            "(acme1, acme2,",
            "(acme1, either,",
            6,
            "cycle: acme -> either -> acme",
        ),
        ("[\"zoe\"]", "[\"zeo\"]", 13, "did you mean `zoe`?"),
        ("[\"zoe\"]", "[\"acme\"]", 13, "is a group"),
        ("[\"zoe\"]", "\"zoe\"", 13, "needs a list"),
        (
            "[[\"zoe\"], [\"carol\", \"acme1\"]]",
            "[]",
            13,
            "lists no set",
        ),
    ] {
        let message = error(&GOLDEN.replacen(old, new, 1));
        assert_has(&message, cause);
        assert_has(&message, &format!("t.toml:{line}: "));
    }
}

#[test]
fn keywords_are_good_names() {
    let nodes =
        ["all", "of", "3"].map(|name| format!("nodes.{name}.quorums = 'all of (all, of, 3)'\n"));
    let trust = parse(&format!("version = 1\n{}", nodes.concat()));
    assert_eq!(trust.formulas()[0].threshold(), 3);
}

#[test]
fn a_thousand_nodes_write_their_list_once() {
    let trust = Trust::symmetric(1000).unwrap();
    let toml = TrustFile::from(trust.clone()).to_toml();
    assert_eq!(toml.matches("667 of").count(), 1);
    assert_eq!(parse(&toml), trust);
}

#[test]
fn the_picture_shows_who_depends_on_whom() {
    let file = TrustFile::parse(include_bytes!("../../systems/dependents-7.toml"), "t").unwrap();
    let picture = file.to_graphviz();
    assert_has(
        &picture,
        r#"b0 [label="a, b, c, d\n\nneeds 3 of (a, b, c, d)\l", fillcolor=lightblue];"#,
    );
    assert_has(
        &picture,
        r#"b1 [label="e, f\n\nneeds 3 of (e, f, 3 of (a, b, c, d))\l"];"#,
    );
    let arrows: Vec<_> = picture.lines().filter(|line| line.contains("->")).collect();
    assert_eq!(
        arrows,
        [r#"  b1 -> b0 [label=""];"#, r#"  b2 -> b0 [label=""];"#]
    );
}
