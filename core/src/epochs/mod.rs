//! A network that changes its nodes, its trust and its keys while it runs, and has no dealer.
//!
//! An [`Epoch`] is one configuration and one [`Orderer`](crate::ordering::Orderer). [`Epochs`] is
//! the machine above them. Commit indices and digests run on from one epoch to the next.
//!
//! 1. An operator or an application steps in a [`ChangeRequest`]: an [`Amendment`] that others must approve
//!    too, or a change of the node's own entry, which they approve by themselves.
//! 2. Voters say in their vertices which changes they approve. One is *agreed* once its approvers
//!    hold a self-sufficient set.
//! 3. The nodes of its [`Plan`] consent, and the top tier deals them a joint key.
//! 4. A *closing commit* then holds the next epoch. With a quorum's signatures it is a [`Handover`],
//!    on which any node or [`LightClient`] crosses.

mod api;
mod change;
mod change_tally;
mod epoch;
mod machine;
mod rules;
mod state;

pub use api::{
    Action, Alarm, Answer, ChangeRequest, Contact, Contacts, Event, Job, Keyring, Message, Note,
    Outcome, Pending, Query, Question, Recipients, ReturnReason, Returned, Setup, Stage, Standing,
    Start, Status,
};
pub use change::{Amendment, Card, Objection, OwnChange, Plan, Settings};
pub use epoch::{
    Epoch, EpochProof, Handover, HandoverError, Handovers, LightClient, Lineage, MAX_EPOCH_BYTES,
    NamedFormula, Nonce, RecoveryError, RecoveryPlan, Report, Validator,
};
pub use machine::Epochs;

unstable! {
    use api::{Control, LogCheck, SecretShare, Task};
    use change::{Change, Request};
    use change_tally::{Consent, Notice};
}
