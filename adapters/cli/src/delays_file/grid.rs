//! Finding the table among the titles, notes and separators that surround it.

use std::collections::BTreeSet;

use kith_trust::FileError;
use kith_trust::text::Text;

/// More than any list of regions, and few enough to compare each name with each.
const MAX_SIDE: usize = 1024;
/// With comments and empty lines.
const MAX_LINES: usize = 64 * MAX_SIDE;
/// The first that most lines hold is taken. The comma is last, since it can be a decimal one.
const SEPARATORS: [u8; 4] = *b"\t;|,";

/// It has at least one cell, and its last is not empty.
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) cells: Vec<String>,
}

impl Row {
    pub(super) fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    fn names(&self) -> BTreeSet<String> {
        let cells = self.cells.iter();
        let names = cells.filter(|cell| cell.contains(char::is_alphanumeric));
        names.map(|name| name.to_lowercase()).collect()
    }

    fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| millis(cell).is_some())
    }
}

/// The header and the rows under it, each of which begins with its region.
pub(super) fn rows(text: &Text) -> Result<Vec<Row>, FileError> {
    let mut rows = split(text)?;
    // Titles, units and rules hold no number, and name no region that another row names.
    let body = rows.iter().position(Row::has_number).unwrap_or(0);
    let first = rows.get(body).map(Row::names).unwrap_or_default();
    let is_header = |row: &Row| !row.names().is_disjoint(&first);
    if let Some(header) = rows[..body].iter().position(is_header) {
        let regions = rows[header].names();
        rows.drain(..header);
        rows.retain(|row| row.has_number() || !row.names().is_disjoint(&regions));
    }
    drop_columns(&mut rows, |rows, column| {
        rows.iter().all(|row| row.cell(column).is_empty())
    });
    bring_names_to_front(&mut rows);
    drop_columns(&mut rows, is_note);
    Ok(rows)
}

/// The cells of the lines that hold any.
fn split(text: &Text) -> Result<Vec<Row>, FileError> {
    // Comments, code fences and Excel's `sep=` become empty lines, so the lines keep their numbers.
    let without_aside = |line| {
        let start = str::trim_start_matches(line, [' ', '"']);
        let is_aside = ["#", "```", "sep="].iter().any(|s| start.starts_with(s));
        if is_aside { "" } else { line }
    };
    let lines = text.as_str().lines().take(MAX_LINES + 1);
    let lines: Vec<_> = lines.map(without_aside).collect();
    if lines.len() > MAX_LINES {
        return Err(text.error(format!("a table may have at most {MAX_LINES} lines")));
    }
    let filled = || lines.iter().filter(|line| !line.trim().is_empty());
    let is_common = |&separator: &u8| {
        let holding = filled().filter(|line| line.contains(separator as char));
        2 * holding.count() > filled().count()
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
        // The reader's position lies before the empty lines that it has skipped.
        let (byte, line) = (record.position()).map_or((0, 1), |at| (at.byte(), at.line()));
        let rest = content.as_bytes().get(byte as usize..).unwrap_or_default();
        let line = line as usize + rest.iter().take_while(|&&byte| byte == b'\n').count();
        let last = (0..record.len()).rfind(|&cell| !clean(&record[cell]).is_empty());
        let Some(last) = last else { continue };
        if last >= MAX_SIDE || rows.len() == MAX_SIDE {
            let cause = format!("a table may have at most {MAX_SIDE} rows and columns");
            return Err(FileError::new(text.origin(), Some(line), cause));
        }
        let cells = record.iter().take(last + 1).map(clean);
        let cells = cells.map(String::from).collect();
        rows.push(Row { line, cells });
    }
    Ok(rows)
}

/// A quote that follows a space reaches here as part of the cell.
fn clean(cell: &str) -> &str {
    let is_padding = |c: char| c.is_whitespace() || "\"'“”‘’\u{200B}\u{FEFF}".contains(c);
    cell.trim_matches(is_padding)
}

/// Drops the empty cells at the end, and tells whether any are left.
fn trim(row: &mut Row) -> bool {
    while row.cells.pop_if(|cell| cell.is_empty()).is_some() {}
    !row.cells.is_empty()
}

fn drop_columns(rows: &mut Vec<Row>, is_dropped: fn(&[Row], usize) -> bool) {
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let dropped: Vec<_> = (0..width).map(|column| is_dropped(rows, column)).collect();
    rows.retain_mut(|row| {
        let mut dropped = dropped.iter();
        row.cells.retain(|_| dropped.next() == Some(&false));
        trim(row)
    });
}

/// Moves the column that names the rows, if it is not the first.
fn bring_names_to_front(rows: &mut [Row]) {
    let [header, .., last] = &*rows else { return };
    let is_name = |cell: &String| {
        let is_word = !cell.is_empty() && millis(cell).is_none();
        is_word && header.cells.iter().any(|name| is_same(name, cell))
    };
    if let Some(column @ 1..) = last.cells.iter().position(is_name) {
        for row in rows {
            let width = row.cells.len().max(column + 1);
            row.cells.resize(width, String::new());
            row.cells[..=column].rotate_right(1);
            trim(row);
        }
    }
}

/// Whether a column has a heading that names no row, and words but no number under it.
fn is_note(rows: &[Row], column: usize) -> bool {
    let Some((header, body)) = rows.split_first() else {
        return false;
    };
    let cells = || body.iter().map(|row| row.cell(column));
    let heading = header.cell(column);
    column > 0
        && cells().any(|cell| cell.contains(char::is_alphabetic))
        && cells().all(|cell| millis(cell).is_none())
        && !body.iter().any(|row| is_same(row.cell(0), heading))
}

/// A number with a decimal point or comma, and perhaps its unit.
pub(super) fn millis(cell: &str) -> Option<f64> {
    let cell = cell.to_ascii_lowercase();
    let number = cell.strip_suffix("ms").unwrap_or(&cell).trim_end();
    // `1,200` is a thousand times more in some countries than in others.
    match number.split_once(',') {
        Some((whole, rest)) if whole != "0" && rest.len() == 3 => None,
        _ => number.replace(',', ".").parse().ok(),
    }
}

pub(super) fn is_same(a: &str, b: &str) -> bool {
    let folded = |name| str::chars(name).flat_map(char::to_lowercase);
    folded(a).eq(folded(b))
}
