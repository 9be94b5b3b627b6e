//! No bytes make a decoder panic, and what decodes survives being encoded again.

#![no_main]

use kith_core::coin::{CoinPublic, CoinSecret};
use kith_core::follow::{Answer, Question};
use kith_core::ordering::{self, Config, Record};
use kith_core::proof::Proof;
use kith_core::trust::Admissible;
use kith_core::{Bytes, broadcast, gather};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(message) = ordering::Message::decode(Bytes::copy_from_slice(bytes)) {
        assert_eq!(ordering::Message::decode(message.encode()), Ok(message));
    }
    if let Ok(message) = broadcast::Message::decode(bytes) {
        assert_eq!(broadcast::Message::decode(&message.encode()), Ok(message));
    }
    if let Ok(message) = gather::Message::decode(bytes) {
        assert_eq!(gather::Message::decode(&message.encode()), Ok(message));
    }
    if let Ok(record) = Record::decode(bytes) {
        let mut again = Vec::new();
        record.encode_into(&mut again);
        assert_eq!(Record::decode(&again), Ok(record));
    }
    if let Ok(proof) = Proof::decode(bytes) {
        assert_eq!(proof.encode(), bytes);
    }
    if let Ok(question) = Question::decode(bytes) {
        assert_eq!(Question::decode(&question.encode()), Ok(question));
    }
    if let Ok(answer) = Answer::decode(bytes) {
        assert_eq!(Answer::decode(&answer.encode()), Ok(answer));
    }
    if let Ok(public) = CoinPublic::decode(bytes) {
        assert_eq!(CoinPublic::decode(&public.encode()), Ok(public));
    }
    if let Ok(secret) = CoinSecret::decode(bytes) {
        assert_eq!(secret.encode().as_ref(), bytes);
    }
    let decode = |bytes: &[u8]| {
        Config::decode(bytes, |trust| {
            Some(Admissible::assume_checked_elsewhere(trust))
        })
    };
    if let Ok(config) = decode(bytes) {
        assert_eq!(decode(&config.encode()).unwrap().digest(), config.digest());
    }
});
