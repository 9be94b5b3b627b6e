//! No change to a real log makes opening or reading it panic, even one whose checksums hold.

#![no_main]

use std::ffi::OsString;
use std::fs;
use std::sync::LazyLock;

use arbitrary::Arbitrary;
use kith_core::ordering::{Action, Archive, Config, Event, Params, Setup};
use kith_core::trust::Trust;
use kith_core::{CommitIndex, NodeId};
use kith_store::{Options, Store, read_segment};

const HEADER_BYTES: usize = 53;

#[derive(Debug, Arbitrary)]
enum Edit {
    Set(u16, u8),
    Overwrite(u16, Vec<u8>),
    Insert(u16, Vec<u8>),
    Copy { from: u16, to: u16, length: u8 },
    Truncate(u16),
    Reseal,
}

static SETUP: LazyLock<Setup> = LazyLock::new(|| {
    let trust = Trust::symmetric(1).unwrap().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors());
    Setup::without_secret(config.unwrap(), NodeId(0)).unwrap()
});

/// The files of a log of two segments, each with commits.
static FILES: LazyLock<Vec<(OsString, Vec<u8>)>> = LazyLock::new(|| {
    let directory = tempfile::tempdir().unwrap();
    Store::create(directory.path(), &SETUP).unwrap();
    let opened = Store::open(directory.path(), SETUP.clone(), Options::default());
    let (mut store, mut node) = opened.unwrap();
    for turn in 0..4 {
        // A vertex points at a large transaction, and repeats a small one.
        let bytes = [3, 4096][usize::from(turn % 2)];
        let events = [Event::Submit(vec![turn; bytes].into()), Event::Flush];
        for action in events.into_iter().flat_map(|event| node.step(event)) {
            if let Action::Store(record) = action {
                store.append(&record).unwrap();
            }
        }
        store.sync().unwrap();
        if turn == 1 {
            store.start_segment(&node.snapshot()).unwrap();
        }
    }
    let files = fs::read_dir(&directory).unwrap().map(Result::unwrap);
    let files = files.map(|file| (file.file_name(), fs::read(file.path()).unwrap()));
    let mut files: Vec<_> = files.collect();
    files.sort();
    files
});

/// Gives the header and each batch the checksums that fit them.
fn reseal(segment: &mut [u8]) -> Option<()> {
    let (header, mut rest) = segment.split_first_chunk_mut::<HEADER_BYTES>()?;
    let checksum = crc32fast::hash(&header[..HEADER_BYTES - 4]);
    header[HEADER_BYTES - 4..].copy_from_slice(&checksum.to_le_bytes());
    let (salt, mut offset) = (&header[17..25], HEADER_BYTES as u64);
    loop {
        let (head, after) = rest.split_first_chunk_mut::<16>()?;
        let length = u64::from_le_bytes(*head.first_chunk()?);
        let (body, after) = after.split_at_mut_checked(length as usize)?;
        head[8..12].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        let checksum = crc32fast::hash(&[salt, &offset.to_le_bytes(), &head[..12]].concat());
        head[12..].copy_from_slice(&checksum.to_le_bytes());
        (rest, offset) = (after, offset + 16 + length);
    }
}

fn apply(edit: Edit, bytes: &mut Vec<u8>) {
    let end = bytes.len();
    let at = |place: u16| usize::from(place) % (end + 1);
    let mut replace = |start: usize, length: usize, new: Vec<u8>| {
        bytes.splice(start..end.min(start + length), new);
    };
    match edit {
        Edit::Set(place, byte) => replace(at(place), 1, vec![byte]),
        Edit::Overwrite(place, new) => replace(at(place), new.len(), new),
        Edit::Insert(place, new) => replace(at(place), 0, new),
        Edit::Truncate(place) => replace(at(place), end, Vec::new()),
        Edit::Copy { from, to, length } => {
            let length = usize::from(length).min(end - at(from).max(at(to)));
            bytes.copy_within(at(from)..at(from) + length, at(to));
        }
        Edit::Reseal => drop(reseal(bytes)),
    }
}

libfuzzer_sys::fuzz_target!(|edits: Vec<(u8, Edit)>| {
    let mut files = FILES.clone();
    for (file, edit) in edits {
        apply(edit, &mut files[usize::from(file) % FILES.len()].1);
    }
    let directory = tempfile::tempdir().unwrap();
    for (name, bytes) in &files {
        let _ = read_segment(bytes);
        fs::write(directory.path().join(name), bytes).unwrap();
    }
    if let Ok((store, mut node)) = Store::open(directory.path(), SETUP.clone(), Options::default())
    {
        let history = store.history();
        for index in (0..16).map(CommitIndex) {
            let _ = (history.commit(index), history.vertex(index, 0));
        }
        node.step(Event::Tick);
    }
});
