//! A follower's events and actions as JSON.

use kith_core::follow::{Action, Event, Question};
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
            Action::Ask(source, Question::Commits { lacking, .. }) => {
                json!({"type": "ask", "source": source, "commit": lacking.0, "position": lacking.1})
            }
            Action::Ask(source, Question::Head) => json!({"type": "ask head", "source": source}),
            Action::Keep(kept) => {
                json!({"type": "keep", "signer": self.node(kept.signer), "index": kept.index})
            }
            Action::Blame(source, lie) => json!({"type": "blame", "source": source, "lie": lie}),
            Action::Switched(source) => json!({"type": "switched", "source": source}),
            later => other(later),
        }
    }
}
