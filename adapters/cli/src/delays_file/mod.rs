//! The table of round trips that `--delays` names, as a spreadsheet saves it or puts it on the
//! clipboard.

mod grid;
#[cfg(test)]
mod tests;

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
                let cause = format!("`{}` has a row already", regions[from]);
                return Err(error(row.line, cause));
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
        } else if regions[..column].iter().any(|other| is_same(other, name)) {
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
        let cell = row.cell(1 + to);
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
