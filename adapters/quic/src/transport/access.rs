//! What the other end of a link may do.

/// Someone who is let in although the machine does not name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guest {
    /// It claims an epoch that this node does not know. It may only bring handovers.
    UnknownPeer,
    /// Its key has had a seat. It gets handovers, and the commits of epochs that have closed.
    FormerValidator,
}

/// It changes while the link stays up, as when a follower gets a seat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Access {
    /// The machine names it, so it may do everything.
    pub(crate) is_contact: bool,
    /// It may ask for commits, and submit transactions.
    pub(crate) is_follower: bool,
    pub(crate) guest: Option<Guest>,
}

impl Access {
    /// Whether frames pass.
    pub(super) fn trades(self) -> bool {
        self.is_contact || self.guest.is_some()
    }

    /// Whether its requests are read. The replica decides which it answers.
    pub(super) fn may_ask(self) -> bool {
        self.is_contact || self.is_follower || self.guest == Some(Guest::FormerValidator)
    }
}
