//! The table of round trips that `--delays` names, as a spreadsheet saves it or puts it on the
//! clipboard.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use kith_memory::network::RoundTrips;
use kith_trust::FileError;
use kith_trust::text::{Text, did_you_mean};

const MAX_FILE_BYTES: usize = 4 << 20;
/// A longer round trip is nearly always in the wrong unit.
const MAX_ROUND_TRIP_MILLIS: f64 = 60_000.0;
/// The first that most lines hold is taken. The comma is last, since it can be a decimal one.
const SEPARATORS: [u8; 4] = *b"\t;|,";
const LAYOUT: &str =
    "the first row and the first column name the regions, and the cells are round trips in ms";

/// The regions' names, in the order of the columns, and the round trips between them.
#[derive(Debug, PartialEq)]
pub(crate) struct DelaysFile {
    pub(crate) regions: Vec<String>,
    pub(crate) round_trips: RoundTrips,
}

struct Row {
    line: usize,
    cells: Vec<String>,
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

/// The rows that hold anything, without titles and empty columns.
fn rows(text: &Text) -> Result<Vec<Row>, FileError> {
    // Comments and Excel's `sep=` become empty lines, so that the lines keep their numbers.
    let is_aside = |line: &str| {
        let line = line.trim_start_matches([' ', '"']);
        line.starts_with('#') || line.starts_with("sep=")
    };
    let lines = text.as_str().lines();
    let lines: Vec<_> = lines
        .map(|line| if is_aside(line) { "" } else { line })
        .collect();
    let filled = || lines.iter().filter(|line| !line.trim().is_empty());
    let is_common = |&separator: &u8| {
        2 * filled()
            .filter(|line| line.contains(separator as char))
            .count()
            > filled().count()
    };
    let separator = SEPARATORS.into_iter().find(is_common).unwrap_or(b',');

    let content = lines.join("\n");
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(content.as_bytes());
    let mut rows = Vec::new();
    for record in reader.records() {
        let record = record.map_err(|cause| text.error(cause))?;
        let mut cells: Vec<_> = record.iter().map(clean).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        // The reader's position lies before the empty lines that it has skipped.
        let (byte, line) = record
            .position()
            .map_or((0, 1), |at| (at.byte(), at.line()));
        let skipped = content
            .bytes()
            .skip(byte as usize)
            .take_while(|&byte| byte == b'\n');
        let line = line as usize + skipped.count();
        if !cells.is_empty() {
            rows.push(Row { line, cells });
        }
    }
    let indent = |row: &Row| row.cells.iter().take_while(|cell| cell.is_empty()).count();
    // A title is one cell. So is the first row of a table with one region, which one row follows.
    let is_title = |row: &&Row| row.cells.len() == indent(row) + 1;
    if rows
        .last()
        .is_some_and(|last| last.cells.len() > indent(last) + 2)
    {
        rows.drain(..rows.iter().take_while(is_title).count());
    }
    let filled = rows.iter().flat_map(|row| row.cells.iter().enumerate());
    let used: BTreeSet<_> = filled
        .filter_map(|(column, cell)| (!cell.is_empty()).then_some(column))
        .collect();
    for row in &mut rows {
        let cells = std::mem::take(&mut row.cells).into_iter().enumerate();
        row.cells = cells
            .filter_map(|(column, cell)| used.contains(&column).then_some(cell))
            .collect();
    }
    Ok(rows)
}

/// A quote that follows a space reaches here as part of the cell.
fn clean(cell: &str) -> String {
    let is_padding = |c: char| c.is_whitespace() || "\"'“”‘’\u{200B}\u{FEFF}".contains(c);
    cell.trim_matches(is_padding).to_owned()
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

/// A number with a decimal point or comma, and perhaps its unit.
fn millis(cell: &str) -> Option<f64> {
    let cell = cell.to_ascii_lowercase();
    let number = cell.strip_suffix("ms").unwrap_or(&cell).trim_end();
    // `1,200` is a thousand times more in some countries than in others.
    let is_ambiguous = number
        .split_once(',')
        .is_some_and(|(whole, rest)| whole != "0" && rest.len() == 3);
    number
        .replace(',', ".")
        .parse()
        .ok()
        .filter(|_| !is_ambiguous)
}

fn is_same(a: &str, b: &str) -> bool {
    let folded = |name| str::chars(name).flat_map(char::to_lowercase);
    folded(a).eq(folded(b))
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
        ] {
            assert_eq!(parse(text).as_ref(), Ok(&plain), "{text:?}");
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
                ",a,b,note\na,1,2,x\nb,2,1",
                "t.csv: `note` has a column but no row",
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
