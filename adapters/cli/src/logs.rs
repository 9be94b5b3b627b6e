//! The files of `--logs DIR`.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::Context;

/// Writes `dir/name.log`: one line of hex for each transaction.
pub(crate) fn write<'a>(
    dir: &Path,
    name: &str,
    transactions: impl Iterator<Item = &'a [u8]>,
) -> anyhow::Result<()> {
    let path = dir.join(format!("{name}.log"));
    let write_lines = || -> io::Result<()> {
        fs::create_dir_all(dir)?;
        let mut file = BufWriter::new(File::create(&path)?);
        for transaction in transactions {
            writeln!(file, "{}", hex::encode(transaction))?;
        }
        file.flush()
    };
    write_lines().with_context(|| format!("cannot write {}", path.display()))
}
