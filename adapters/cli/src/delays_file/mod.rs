//! The table of round trips that `--delays` names, as a spreadsheet saves it or puts it on the
//! clipboard.

mod grid;

use std::path::Path;
use std::time::Duration;

use kith_memory::network::RoundTrips;
use kith_trust::FileError;
use kith_trust::text::{Text, did_you_mean};

use self::grid::{Row, is_same, millis, rows};

const MAX_FILE_BYTES: usize = 4 << 20;
/// A longer round trip is nearly always in the wrong unit.
const MAX_ROUND_TRIP_MILLIS: f64 = 60_000.0;
const LAYOUT: &str =
    "the first row and the first column name the regions, and the cells are round trips in ms";

/// The regions' names, in the order of the columns, and the round trips between them.
#[derive(Debug, PartialEq)]
pub(crate) struct DelaysFile {
    pub(crate) regions: Vec<String>,
    pub(crate) round_trips: RoundTrips,
}

impl DelaysFile {
    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(&Text::read(path, MAX_FILE_BYTES)?)
    }

    fn parse(text: &Text) -> Result<Self, FileError> {
        let error = |line, cause: String| FileError::new(text.origin(), Some(line), cause);
        let rows = rows(text)?;
        let Some((header, rows)) = rows.split_first().filter(|(_, rest)| !rest.is_empty()) else {
            return Err(text.error(format!("there is no table: {LAYOUT}")));
        };
        let regions = regions(header, rows).map_err(|cause| error(header.line, cause))?;
        let mut table = vec![None; regions.len()];
        for row in rows {
            let from = region_of(row, regions).map_err(|cause| error(row.line, cause))?;
            if table[from].replace(row).is_some() {
                return Err(error(
                    row.line,
                    format!("`{}` has a row already", regions[from]),
                ));
            }
        }
        if let Some(missing) = table.iter().position(Option::is_none) {
            return Err(text.error(format!("`{}` has a column but no row", regions[missing])));
        }
        let read = |(from, row): (usize, &Row)| {
            read_row(row, from, regions).map_err(|cause| error(row.line, cause))
        };
        let table = table.into_iter().flatten().enumerate().map(read);
        let table = table.collect::<Result<Vec<_>, _>>()?;
        Ok(Self {
            regions: regions.to_vec(),
            round_trips: RoundTrips::from_fn(table.len(), |from, to| table[from][to]),
        })
    }
}

fn regions<'a>(header: &'a Row, rows: &[Row]) -> Result<&'a [String], String> {
    // The corner is empty, a label such as `from/to`, or left out.
    let is_named = |name: &String| rows.iter().any(|row| is_same(&row.cells[0], name));
    let regions = &header.cells[usize::from(!is_named(&header.cells[0]))..];
    let is_numeric = !header.cells[0].is_empty() && regions.iter().all(|c| millis(c).is_some());
    if is_numeric || !regions.iter().any(is_named) {
        return Err(format!(
            "this row names none of the regions that begin the other rows: {LAYOUT}, with commas, semicolons or tabs between them"
        ));
    }
    for (column, name) in regions.iter().enumerate() {
        if name.is_empty() {
            return Err(format!("region {} has no name", column + 1));
        } else if regions[..column]
            .iter()
            .any(|earlier| is_same(earlier, name))
        {
            return Err(format!("`{name}` has two columns"));
        }
    }
    Ok(regions)
}

fn region_of(row: &Row, regions: &[String]) -> Result<usize, String> {
    let name = &row.cells[0];
    let found = regions.iter().position(|region| is_same(region, name));
    found.ok_or_else(|| {
        if name.is_empty() {
            return format!("this row does not begin with a region: {LAYOUT}");
        }
        let hint = did_you_mean(name, regions.iter().map(String::as_str));
        format!("`{}` has a row but no column{hint}", shortened(name))
    })
}

/// The round trip from the row's region to each.
fn read_row(row: &Row, from: usize, regions: &[String]) -> Result<Vec<Duration>, String> {
    let (name, cells) = (&row.cells[0], &row.cells[1..]);
    if cells.len() > regions.len() {
        return Err(format!(
            "`{name}` has {} round trips, and the first row names {} regions",
            cells.len(),
            regions.len()
        ));
    }
    let round_trip = |(to, region): (usize, &String)| {
        let cell = cells.get(to).map_or("", String::as_str);
        let problem = match millis(cell) {
            Some(millis) if (0.0..=MAX_ROUND_TRIP_MILLIS).contains(&millis) => {
                return Ok(Duration::from_micros((millis * 1000.0).round() as u64));
            }
            // Published tables leave out the round trip within a region.
            None if to == from && matches!(cell, "" | "n/a" | "N/A" | "-" | "–" | "—") => {
                return Ok(Duration::from_millis(1));
            }
            None if cell.is_empty() => "is missing".to_owned(),
            _ => format!(
                "is `{}`: write milliseconds from 0 to {MAX_ROUND_TRIP_MILLIS}, such as 1200 or 12.5",
                shortened(cell)
            ),
        };
        Err(format!(
            "the round trip from `{name}` to `{region}` {problem}"
        ))
    };
    regions.iter().enumerate().map(round_trip).collect()
}

fn shortened(cell: &str) -> String {
    cell.chars().take(60).collect()
}

#[cfg(test)]
mod tests {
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
}
