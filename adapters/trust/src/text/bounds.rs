//! What keeps a wrong file from taking the reader's time or memory.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use toml_parser::lexer::TokenKind;

use super::{FileError, Text};

/// The TOML parser needs about 100 bytes for each token, 300 for a key, and 1,000 for a table.
pub(crate) const MAX_TOKENS: usize = 400_000;
const MAX_KEYS: usize = 100_000;
const MAX_TABLES: usize = 20_000;
/// For the program at the other end of a named pipe to open it.
const WRITER_TIMEOUT: Duration = Duration::from_millis(500);

/// The bytes of a file or a pipe, if there are at most `max_bytes`.
pub fn read_bytes(path: &Path, max_bytes: usize) -> Result<Vec<u8>, FileError> {
    let origin = &path.display().to_string();
    let unreadable = |error| FileError::new(origin, None, format!("cannot be read: {error}"));
    let bytes = read_within(path, max_bytes as u64).map_err(unreadable)?;
    bytes.ok_or_else(|| too_large(origin, max_bytes))
}

pub(super) fn too_large(origin: &str, max_bytes: usize) -> FileError {
    let cause = format!("the file is larger than the limit of {max_bytes} bytes");
    FileError::new(origin, None, cause)
}

fn read_within(path: &Path, max_bytes: u64) -> io::Result<Option<Vec<u8>>> {
    // A plain open would wait for ever on a pipe that has no writer.
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
    let metadata = file.metadata()?;
    let kind = metadata.file_type();
    if (kind.is_char_device() || kind.is_block_device()) && !file.is_terminal() {
        return Err(io::Error::other("it is a device, and no file"));
    } else if kind.is_file() && metadata.len() > max_bytes {
        return Ok(None);
    }
    let mut bytes = Vec::with_capacity(metadata.len().min(max_bytes) as usize);
    let mut file = file.take(max_bytes.saturating_add(1));
    if file.read_to_end(&mut bytes)? == 0 && kind.is_fifo() {
        std::thread::sleep(WRITER_TIMEOUT);
        if file.read_to_end(&mut bytes)? == 0 {
            return Err(io::Error::other("it is a pipe, and nothing writes to it"));
        }
    }
    Ok((bytes.len() as u64 <= max_bytes).then_some(bytes))
}

/// Refuses `toml`, which is `text` or a copy with its offsets, if it is too much for the parser.
pub(crate) fn check_toml(text: &Text, toml: &str, max_tokens: usize) -> Result<(), FileError> {
    let (mut keys, mut tables, mut depth) = (0, 0, 0_usize);
    for (tokens, token) in toml_parser::Source::new(toml).lex().enumerate() {
        match token.kind() {
            TokenKind::Equals | TokenKind::Atom => keys += 1,
            TokenKind::Dot | TokenKind::LeftCurlyBracket => tables += 1,
            TokenKind::LeftSquareBracket => {
                tables += usize::from(depth == 0);
                depth += 1;
            }
            TokenKind::RightSquareBracket => depth = depth.saturating_sub(1),
            _ => {}
        }
        let (most, what) = match () {
            () if keys > MAX_KEYS => (MAX_KEYS, "keys and numbers"),
            () if tables > MAX_TABLES => (MAX_TABLES, "tables and lists"),
            () if tokens > max_tokens => (max_tokens, "words, signs and spaces"),
            () => continue,
        };
        let cause = format!("the file has more than the limit of {most} {what}");
        return Err(text.error_at(token.span().start(), cause));
    }
    Ok(())
}
