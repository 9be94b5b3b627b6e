//! Input past the limits, names that want to be more than text, and secrets.

use fastrand::Rng;
use kith_core::trust::{MAX_DEPTH, MAX_NODES};
use kith_trust::import::{InputFile, Keep, import};
use kith_trust::{Effort, MAX_FILE_BYTES, MAX_GROUPS, TrustFile};
use serde_json::json;

use crate::file::GOLDEN;
use crate::support::{assert_has, import_all, import_error, now, parse};
use crate::{snapshots, stellar_config, xrpl};

fn with_groups(groups: impl Iterator<Item = String>, formula: &str) -> String {
    let groups: String = groups.collect();
    format!("version = 1\nnodes.a.quorums = '{formula}'\n[groups]\n{groups}")
}

fn nested(open: &str, core: &str, close: &str, depth: usize) -> String {
    format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
}

/// `length` groups, each of which is `link` around the next.
fn chain(link: &str, length: usize, backwards: bool) -> String {
    let mut groups: Vec<_> = (1..length)
        .map(|n| {
            format!(
                "g{} = '{}'\n",
                n - 1,
                link.replace("NEXT", &format!("g{n}"))
            )
        })
        .chain([format!("g{} = '1 of (a)'\n", length - 1)])
        .collect();
    if backwards {
        groups.reverse();
    }
    with_groups(groups.into_iter(), "g0")
}

/// Everything that either reader would print for `bytes`.
fn all_output(bytes: &[u8]) -> String {
    let written = |file: &TrustFile| {
        assert_eq!(&parse(&file.to_toml()), file.trust());
        file.to_toml() + &file.to_graphviz()
    };
    let own = TrustFile::parse(bytes, "in").map_or_else(|e| e.to_string(), |file| written(&file));
    let foreign = match InputFile::parse(bytes, "in", now())
        .map(|s| import(&[s], Keep::Intersecting, Effort::default()))
    {
        Ok(Ok(imported)) => format!(
            "{}{}{:?}",
            written(&imported.file),
            imported.notes.concat(),
            imported.left_out
        ),
        Ok(Err(error)) => error.to_string(),
        Err(error) => error.to_string(),
    };
    own + &foreign
}

#[test]
fn a_trust_file_past_a_limit_is_refused() {
    let deep = |depth| with_groups([].into_iter(), &nested("1 of (", "a", ")", depth));
    assert_eq!(parse(&deep(MAX_DEPTH)).size(), 1);
    let many = |count| {
        (0..count)
            .map(|n| format!("nodes.n{n}.quorums = 'n0'\n"))
            .collect::<String>()
    };
    assert_eq!(
        parse(&format!("version = 1\n{}", many(MAX_NODES))).size(),
        MAX_NODES
    );

    let tenfold = |n: usize| {
        format!(
            "g{n} = '1 of ({})'\n",
            format!("1 of (g{}),", n + 1).repeat(10)
        )
    };
    let bomb = (0..7).map(tenfold).chain(["g7 = 'a'".to_owned()]);
    let large = format!("large = '1 of ({})'\n", "1 of (a),".repeat(4000));
    let copies = (0..1000).map(|n| format!("g{n} = '1 of ({}large)'\n", " ".repeat(n)));
    for (file, expected) in [
        (deep(MAX_DEPTH + 1), "nest at most 16 deep"),
        (deep(100_000), "nest at most 16 deep"),
        (
            chain("1 of (NEXT)", 4000, false),
            "nest at most 16 deep, and this one is deeper with its chain of groups expanded",
        ),
        (with_groups(bomb, "g0"), "at most 8192 entries"),
        (
            with_groups(copies.chain([large]), "a"),
            "expand to more than",
        ),
        (
            with_groups((0..5000).map(|n| format!("g{n} = 'a'\n")), "a"),
            "at most 4096 groups",
        ),
        (
            format!("version = 1\n{}", many(MAX_NODES + 1)),
            "at most 1024 nodes",
        ),
        (
            format!("version = {}", nested("[", "", "]", 100_000)),
            "not valid TOML",
        ),
        (" ".repeat(MAX_FILE_BYTES + 1), "larger than the limit"),
    ] {
        assert_has(
            &TrustFile::parse(file.as_bytes(), "t").unwrap_err().cause,
            expected,
        );
    }
}

#[test]
fn a_chain_of_groups_has_only_the_stated_limits_in_either_order() {
    for backwards in [false, true] {
        for (link, longest, cause) in [
            ("NEXT", MAX_GROUPS, "at most 4096 groups"),
            ("all of (NEXT)", MAX_GROUPS, "at most 4096 groups"),
            ("2 of (a, NEXT)", MAX_DEPTH, "chain of groups"),
        ] {
            assert_eq!(parse(&chain(link, longest, backwards)).size(), 1);
            let longer = chain(link, longest + 1, backwards);
            assert_has(&all_output(longer.as_bytes()), cause);
        }
    }
}

#[test]
fn the_limits_of_the_parser_leave_room_for_the_largest_network() {
    let third: Vec<_> = (0..MAX_NODES / 3).map(|n| format!("n{n}")).collect();
    let nodes = (0..MAX_NODES).map(|n| format!("nodes.n{n}.fail_prone = [{third:?}]\n"));
    let file = format!("version = 1\n{}", nodes.collect::<String>());
    assert_eq!(parse(&file).size(), MAX_NODES);
}

#[test]
fn dots_alone_are_named_as_no_name() {
    for name in [".", ".."] {
        let file = format!("version = 1\nnodes.'{name}'.quorums = '{name}'");
        assert_has(
            &all_output(file.as_bytes()),
            &format!("in:2: `{name}` is not a name: dots alone are none"),
        );
    }
}

#[test]
fn a_foreign_file_past_a_limit_is_refused() {
    let deep = |depth| {
        format!(
            r#"[{{"node": "a", "qset": {}}}]"#,
            nested(r#"{"t": 1, "v": ["#, "\"a\"", "]}", depth)
        )
    };
    assert_eq!(import_all(&[&deep(MAX_DEPTH)]).file.trust().size(), 1);
    assert_has(&import_error(&deep(MAX_DEPTH + 1)), "nest at most");
    assert_has(&import_error(&deep(100_000)), "nest at most");
    assert_has(
        &import_error(&format!(
            "[QUORUM_SET{}]\nVALIDATORS=['GA']",
            ".a".repeat(20)
        )),
        "nest at most",
    );
    let wide = json!([{"node": "a", "qset": {"t": 1, "v": vec!["a"; 9000]}}]);
    assert_has(&import_error(&wide.to_string()), "at most 8192 entries");
    for (count, expected) in [(1025, "1 to 1024 nodes"), (5000, "at most 4096 nodes")] {
        let nodes: Vec<_> = (0..count)
            .map(|n| json!({"node": format!("n{n}"), "qset": {"t": 1, "v": ["n0"]}}))
            .collect();
        assert_has(&all_output(json!(nodes).to_string().as_bytes()), expected);
    }
}

#[test]
fn foreign_names_and_keys_stay_text() {
    let texts = [
        "\"]\n[nodes.x]\nquorums = \"x",
        "\u{1B}[2J\u{9B}\u{7}",
        "a\u{202E}b",
        "../..",
        "..",
        "-rf",
        "\\",
        "<b>\"];",
        "Bob",
        "bob",
        "名前",
        &"x".repeat(200),
    ];
    let node = |text: &&str| json!({"publicKey": text, "name": text, "homeDomain": text, "quorumSet": {"threshold": 20, "validators": texts.repeat(2)}});
    let file = json!(texts.iter().map(node).collect::<Vec<_>>()).to_string();
    let imported = import_all(&[&file]);
    let reread = TrustFile::parse(imported.file.to_toml().as_bytes(), "t").unwrap();
    let trust = reread.trust();
    assert!(
        trust
            .nodes()
            .iter()
            .map(|node| reread.key(node).unwrap())
            .eq(texts)
    );
    let names: std::collections::BTreeSet<_> = trust
        .names(trust.nodes())
        .iter()
        .map(|name| name.to_lowercase())
        .collect();
    assert_eq!(names.len(), texts.len());
    assert!(names.iter().all(|name| !name.starts_with(['-', '.'])));
    for text in [file, "version = 1\n\"\\u001b[2J\\u202e\" = 1".to_owned()] {
        let output = all_output(text.as_bytes());
        assert!(
            !output.contains(|c: char| c.is_control() && c != '\n' || c == '\u{202E}'),
            "{output}"
        );
    }
}

#[test]
fn a_seed_is_never_shown_wherever_it_stands() {
    let stellar = format!("S{}", &"MADEUP234567".repeat(5)[..55]);
    for seed in [&stellar, "sMadeUpMadeUpMadeUpMadeUp2345"] {
        for file in [
            stellar_config::MANUAL,
            stellar_config::AUTOMATIC,
            snapshots::STELLARBEAT,
            &xrpl::text(0..2),
        ] {
            let file = file.replace("SECRET", seed);
            let words = file.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
            let misplaced = words
                .filter(|word| word.len() > 1)
                .map(|word| file.replace(word, seed));
            let unquoted = file
                .match_indices('"')
                .map(|(at, _)| format!("{}{}", &file[..at], &file[at + 1..]));
            for text in misplaced.chain(unquoted).chain([file.clone()]) {
                let output = all_output(text.as_bytes()).to_uppercase();
                assert!(!output.contains("MADEUP"), "{text}\n{output}");
            }
        }
    }
}

#[test]
fn a_seed_is_refused_as_the_key_of_a_node() {
    let file = GOLDEN.replace("GZOE", &format!("S{}", "A".repeat(55)));
    assert_has(
        &all_output(file.as_bytes()),
        "in:9: `key` looks like a secret seed",
    );
}

#[test]
fn damaged_files_cause_no_panic() {
    let samples = [
        GOLDEN,
        snapshots::STELLARBEAT,
        stellar_config::MANUAL,
        stellar_config::AUTOMATIC,
        &xrpl::text(0..3),
        &xrpl::version_1(0..3),
    ];
    let pieces = [
        "\"",
        "'",
        "(",
        ")",
        "[",
        "]",
        "{",
        "}",
        "\n",
        "=",
        ",",
        ".",
        "%",
        "é",
        "\\",
        "0",
        "99999999999999999999",
        "$",
        "#",
        " ",
    ];
    let mut rng = Rng::with_seed(7);
    let mut accepted = 0;
    for round in 0..12_000 {
        let mut bytes = samples[round % samples.len()].as_bytes().to_vec();
        for _ in 0..rng.usize(1..4) {
            let start = rng.usize(..bytes.len());
            let end = bytes.len().min(start + rng.usize(..4));
            let noise = [rng.u8(..)];
            let piece = pieces
                .get(rng.usize(..=pieces.len()))
                .map_or(&noise[..], |p| p.as_bytes());
            bytes.splice(start..end, piece.iter().copied());
        }
        accepted += usize::from(all_output(&bytes).contains("digraph"));
    }
    assert!(
        (500..11_500).contains(&accepted),
        "{accepted} files were accepted"
    );
}
