//! A follower's events and actions as JSON.

use kith_core::follow::{Action, Event, Question};
use kith_core::proof::Attestation;
use serde_json::{Value, json};

use super::{Names, other};

impl Names<'_> {
    pub(super) fn follower_event(self, event: &Event) -> Value {
        match event {
            Event::Answered(source, answer) => json!({
                "type": "answered",
                "source": source,
                "commits": answer.head.next,
                "proofs": answer.proofs.len(),
                "vertices": answer.vertices.len(),
            }),
            Event::Garbled(source) => json!({"type": "garbled", "source": source}),
            Event::Failed(source) => json!({"type": "failed", "source": source}),
            Event::Tick => json!({"type": "tick"}),
            later => other(later),
        }
    }

    pub(super) fn follower_action(self, action: &Action) -> Value {
        match action {
            Action::Ask(source, asked) => {
                let mut asked = question(asked);
                asked["source"] = json!(source);
                asked
            }
            Action::Keep(kept) => self.keep(kept),
            Action::Blame(source, lie) => json!({"type": "blame", "source": source, "lie": lie}),
            Action::Switched(source) => json!({"type": "switched", "source": source}),
            later => other(later),
        }
    }

    pub(super) fn keep(self, kept: &Attestation) -> Value {
        json!({"type": "keep", "signer": self.node(kept.signer), "index": kept.index})
    }
}

pub(super) fn question(question: &Question) -> Value {
    match question {
        Question::Commits { lacking, .. } | Question::Before { lacking, .. } => {
            json!({"type": "ask", "commit": lacking.0, "position": lacking.1})
        }
        Question::Head => json!({"type": "ask head"}),
        later => other(later),
    }
}
