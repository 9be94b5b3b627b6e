//! No bytes make the parser panic, and a file that parses is the same when written out again.

#![no_main]

use kith_trust::TrustFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match TrustFile::parse(bytes, "fuzzed.toml") {
        Ok(file) => {
            let again = TrustFile::parse(file.to_toml().as_bytes(), "written.toml").unwrap();
            assert_eq!(again.trust(), file.trust());
        }
        Err(error) => assert!(error.to_string().contains("fuzzed.toml")),
    }
});
