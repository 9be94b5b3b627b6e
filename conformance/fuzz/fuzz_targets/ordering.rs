//! One node among peers that all lie. It never panics or breaks a promise, and can always recover.

#![no_main]

use std::collections::BTreeMap;

use arbitrary::Arbitrary;
use kith_core::ordering::{
    Action, Commit, Event, Message, Orderer, Progress, Record, Setup, Vertex, Vote,
};
use kith_core::{NodeId, Round, Slot};
use kith_fuzz::Tiny;

#[derive(Debug, Arbitrary)]
enum Move {
    Step(Event),
    /// Every peer says the same, which makes a quorum.
    Chorus(Message),
    /// A vertex arrives from its author, and every peer is ready for it.
    Certify(Vertex),
    /// The peers fill this many rounds with vertices, and agree to all that the node says.
    Advance(u8),
    Restart,
    Compact,
}

struct Driver {
    node: Orderer,
    log: Vec<Record>,
    commits: Vec<Commit>,
    /// The node's votes and coin shares, for the peers to say back.
    said: Vec<Message>,
    promises: BTreeMap<(bool, Slot), kith_core::Digest>,
}

impl Driver {
    fn step(&mut self, event: Event) {
        for action in self.node.step(event) {
            match action {
                Action::Store(record) => self.log.push(record),
                Action::Commit(commit) => {
                    assert_eq!(commit.index().0, self.commits.len() as u64);
                    self.commits.push(commit);
                }
                Action::Serve(request) => drop(request.answer(&self.commits[..])),
                Action::Send { to, message } => {
                    assert!(!to.contains(self.node.setup().node()));
                    self.check_sent(message);
                }
                _ => {}
            }
        }
    }

    fn check_sent(&mut self, message: Message) {
        assert!(message.encode().len() <= self.node.setup().config().max_message_bytes());
        if let Message::Votes { votes, .. } = &message {
            for vote in votes {
                if let Vote::Echo(slot, digest) | Vote::Ready(slot, digest) = *vote {
                    let place = (matches!(vote, Vote::Echo(..)), slot);
                    assert_eq!(*self.promises.entry(place).or_insert(digest), digest);
                }
            }
        }
        if matches!(message, Message::Votes { .. } | Message::Coin { .. }) {
            self.said.push(message);
        }
    }

    fn peers(&self) -> Vec<NodeId> {
        self.node.status().peers.iter().map(|p| p.node).collect()
    }

    fn chorus(&mut self, message: &Message) {
        for from in self.peers() {
            let mut message = message.clone();
            if let Message::Coin { wave, share } = &mut message {
                // A share of the predictable coin is the wave and then the sender.
                *share = [&wave.0.to_le_bytes()[..], &from.0.to_le_bytes()]
                    .concat()
                    .into();
            }
            self.step(Event::Message { from, message });
        }
    }

    fn certify(&mut self, vertex: Vertex) {
        let votes = vec![Vote::Ready(vertex.slot(), vertex.digest())];
        let progress = Progress {
            round: Round(0),
            anchor: Round(0),
            next: Default::default(),
            digest: self.node.setup().config().digest(),
            stable: Default::default(),
        };
        let (from, message) = (vertex.slot().author, Message::Vertex(vertex));
        self.step(Event::Message { from, message });
        self.chorus(&Message::Votes { progress, votes });
    }

    fn advance(&mut self, round: Round) {
        let parents = if round > Round(1) {
            self.peers()
        } else {
            vec![]
        };
        for author in self.peers() {
            let (slot, strong) = (Slot::new(round, author), parents.iter().copied().collect());
            self.certify(Vertex::new(slot, strong, vec![], [&b"t"[..]].into_iter()));
        }
        self.step(Event::Flush);
        for message in std::mem::take(&mut self.said) {
            self.chorus(&message);
        }
    }

    fn restart(&mut self) {
        let recovered = Orderer::recover(self.node.setup().clone(), self.log.clone()).unwrap();
        let (before, after) = (self.node.status(), recovered.status());
        assert_eq!(before.round, after.round);
        assert_eq!(before.next_commit, after.next_commit);
        assert_eq!(before.queued_transactions, after.queued_transactions);
        self.node = recovered;
    }
}

libfuzzer_sys::fuzz_target!(|input: (Tiny, Vec<Move>)| {
    let setup = Setup::without_secret(input.0.config(), NodeId(0)).unwrap();
    let setup = setup.with_queue_bytes(200);
    let mut driver = Driver {
        node: Orderer::new(setup.with_rule(|transaction| transaction[0] != 0xff)),
        log: Vec::new(),
        commits: Vec::new(),
        said: Vec::new(),
        promises: BTreeMap::new(),
    };
    driver.step(Event::Flush);
    let mut round = Round(0);
    for next in input.1.into_iter().take(128) {
        match next {
            Move::Step(event) => driver.step(event),
            Move::Chorus(message) => driver.chorus(&message),
            Move::Certify(vertex) => driver.certify(vertex),
            Move::Advance(rounds) => (0..=rounds % 4).for_each(|_| {
                round = round.next();
                driver.advance(round);
            }),
            Move::Restart => driver.restart(),
            Move::Compact => driver.log = driver.node.snapshot(),
        }
    }
    driver.restart();
});
