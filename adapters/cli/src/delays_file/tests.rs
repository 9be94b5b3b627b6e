use kith_core::NodeId;

use super::*;

fn parse(text: &str) -> Result<DelaysFile, FileError> {
    DelaysFile::parse(&Text::decode(text.as_bytes(), "t.csv", MAX_FILE_BYTES)?)
}

#[test]
fn one_table_reads_alike_however_it_was_saved() {
    let plain = parse(",East,West\nEast,1,70.5\nWest,72,1\n").unwrap();
    let trip = |from, to| {
        plain
            .round_trips
            .between(NodeId(from), NodeId(to))
            .as_micros()
    };
    assert_eq!(
        [trip(0, 1), trip(1, 0), trip(0, 2), trip(2, 3)],
        [70_500, 72_000, 1000, 70_500]
    );
    for text in [
        "\u{FEFF}\tEast\tWest\r\nEast\t1\t70,5\r\nWest\t72\t1",
        "sep=;\nfrom, to;East;West;;\nEast;1;70,5;;\n;;;;\nWest;72;1;;\n",
        "# ms\nRound trips\n\nEast,West\nwest,72,\nEAST,-,\"70,5\"\n",
        ",,East, \"West\"\n,East, 1 ms, 70.5ms\n,West ,7.2E+01,1.0\n",
        ",East,Source,West,Notes\nEast,1,ping,70.5,\nWest,72,,1,checked\n",
        "East,West,from\n1,70.5,East\n72,1,West\n",
        "From,To,\n,East,West\n,ms,ms\nEast,1,70.5\nWest,72,1\n",
        "```\n| | East | West |\n|---|--:|--:|\n| East | 1 | 70.5 |\n| West | 72 | 1 |\n```\n",
    ] {
        assert_eq!(parse(text).as_ref(), Ok(&plain), "{text:?}");
    }
}

#[test]
fn a_table_may_have_one_region() {
    for (text, millis) in [(",a\na,7", 7), ("a\na,7", 7), (",a\na,-", 1)] {
        let expected = RoundTrips::equal(Duration::from_millis(millis));
        assert_eq!(parse(text).unwrap().round_trips, expected, "{text:?}");
    }
}

#[test]
fn an_error_names_its_line_and_its_cause() {
    for (text, cause) in [
        ("", "t.csv: there is no table"),
        ("1,70\n70,1", "t.csv:1: this row names none"),
        ("a,1,70\nb,70,1", "t.csv:1: this row names none"),
        (",a,A\na,1,2", "t.csv:1: `A` has two columns"),
        (",a,b\na,1,2", "t.csv: `b` has a column but no row"),
        (
            ",a,b\na,1,2\n\n# c\na,1,2",
            "t.csv:5: `a` has a row already",
        ),
        (
            ",a,rome\na,1,2\nroma,1,2",
            "t.csv:3: `roma` has a row but no column; did you mean `rome`?",
        ),
        (
            ",a,b,c\na,1,2,3\nb,2,1",
            "t.csv: `c` has a column but no row",
        ),
        (",a,b\na,1,2,5\nb,2,1", "t.csv:2: `a` has 3 round trips"),
        (
            ",a,b\na,1\nb,2,1",
            "t.csv:2: the round trip from `a` to `b` is missing",
        ),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.starts_with(cause), "{text:?}: {error}");
    }
    for cell in ["-1", "NaN", "inf", "60001", "1,200", "2 s", "#REF!"] {
        let error = parse(&format!(";a;b\na;1;{cell}\nb;2;1")).unwrap_err();
        assert!(error.cause.contains(&format!("is `{cell}`")), "{error}");
    }
}
