//! No bytes make a decoder panic, and what decodes survives being encoded again.

use arbitrary::Unstructured;
use kith_core::coin::{CoinPublic, CoinSecret};
use kith_core::epochs::{self, Change, Epoch, EpochProof, Handover, Notice, RecoveryPlan, Report};
use kith_core::ordering::{self, Config, Record};
use kith_core::proof::Proof;
use kith_core::trust::Admissible;
use kith_core::{Bytes, broadcast, gather};

use crate::edit::{Edit, edited};
use crate::epochs::OTHER_HISTORY;
use crate::reached;

/// Decodes `bytes` as each type. Few bytes are an epoch or a dealing by chance, so it also takes
/// them as edits to a real encoding, and decodes that.
pub fn decode(bytes: &[u8]) {
    decode_within_an_epoch(bytes);
    decode_across_epochs(bytes);
    if let Ok((sample, edits)) = Unstructured::new(bytes).arbitrary::<(u8, Vec<Edit>)>() {
        let samples = &OTHER_HISTORY.encodings;
        decode_across_epochs(&edited(
            &samples[usize::from(sample) % samples.len()],
            &edits,
        ));
    }
}

fn decode_across_epochs(bytes: &[u8]) {
    if let Ok(message) = epochs::Message::decode(Bytes::copy_from_slice(bytes)) {
        assert_eq!(epochs::Message::decode(message.encode()), Ok(message));
    }
    if let Ok(question) = epochs::Question::decode(bytes) {
        assert_eq!(question.encode(), bytes);
    }
    if let Ok(answer) = epochs::Answer::decode(bytes) {
        assert_eq!(epochs::Answer::decode(&answer.encode()), Ok(answer));
    }
    if let Ok(notice) = Notice::decode(bytes) {
        assert_eq!(notice.encode(), bytes);
    }
    if let Ok(change) = Change::decode(bytes) {
        assert_eq!(change.encode(), bytes);
        for epoch in &OTHER_HISTORY.epochs {
            let _ = epochs::Plan::new(epoch, change.clone());
        }
    }
    if let Ok(epoch) = Epoch::decode(bytes) {
        reached("an epoch that decodes");
        assert_eq!(Epoch::decode(&epoch.encode()).as_ref(), Ok(&epoch));
        let _ = (epoch.any_quorum(), epoch.max_message_bytes());
    }
    if let Ok(handover) = Handover::decode(bytes) {
        reached("a handover that decodes");
        assert_eq!(Handover::decode(&handover.encode()).as_ref(), Ok(&handover));
        let known = &OTHER_HISTORY.epochs;
        for closed in known {
            let next = handover.verify(closed, &closed.any_quorum());
            assert!(next.iter().all(|next| known.contains(next)), "it is forged");
        }
    }
    if let Ok(report) = Report::decode(bytes) {
        assert_eq!(Report::decode(&report.encode()), Ok(report));
    }
    if let Ok(plan) = RecoveryPlan::decode(bytes) {
        assert_eq!(RecoveryPlan::decode(&plan.encode()), Ok(plan));
    }
    if let Ok(proof) = EpochProof::decode(bytes) {
        assert_eq!(EpochProof::decode(&proof.encode()), Ok(proof));
    }
}

fn decode_within_an_epoch(bytes: &[u8]) {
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
}
