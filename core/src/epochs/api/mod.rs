//! The data that crosses between [`Epochs`](super::Epochs), its driver and its peers.

mod action;
mod event;
mod job;
mod message;
mod serving;
mod setup;
mod status;

pub use action::{Action, Alarm, Contact, Contacts, Note, Recipients, ReturnReason, Returned};
pub use event::{ChangeRequest, Event, LogCheck};
pub use job::{Job, Keyring, Outcome, SecretShare, Task};
pub use message::{Control, Message};
pub use serving::{Answer, Query, Question};
pub use setup::{Setup, Start};
pub use status::{Pending, Stage, Standing, Status};
