//! Finding out which epoch the peers are in, and whom to be linked with.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use crate::epochs::machine::{Actions, tell};
use crate::epochs::{
    Action, Answer, Contact, Contacts, Control, Epochs, Query, Recipients, Standing, Validator,
};
use crate::ordering;
use crate::proof::PublicKey;

/// A peer that is behind, or asks, is told where this node is at most once in this many ticks.
const TELL_TICKS: u64 = 8;
/// At first one peer is asked for a handover. Each time that this has passed, all who claim it are.
const ASK_TICKS: u64 = 4;
const HANDOVERS_EACH_TICK: u8 = 4;

impl Epochs {
    fn at_message(&self, wants_reply: bool) -> Control {
        Control::At {
            current: self.current.number(),
            latest: self.latest().number(),
            wants_reply,
        }
    }

    /// To each other node of the latest epoch.
    pub(crate) fn tell_seats(&self, control: Control, out: &mut Actions) {
        let others = self
            .latest()
            .seats()
            .filter(|(_, seat)| !self.setup.keys.contains(&seat.key));
        out.push(Action::Send {
            to: Recipients::Seats(
                self.latest().clone(),
                others.map(|(node, _)| node).collect(),
            ),
            message: control.into(),
        });
    }

    pub(crate) fn tell_contacts(&self, control: &Control, out: &mut Actions) {
        for peer in self.links.contact_keys() {
            tell(peer, control.clone(), out);
        }
    }

    pub(crate) fn upon_connected(&mut self, peer: PublicKey, out: &mut Actions) {
        self.links.heard(peer, self.ticks);
        if self.latest().number() > 0 {
            tell(peer, self.at_message(false), out);
        }
        if let Some(node) = self.current.holder_of(peer) {
            self.order(ordering::Event::Connected(node), out);
        }
    }

    /// Upon a message for an epoch in which this node does not vote.
    pub(crate) fn upon_other_epoch(
        &mut self,
        from: PublicKey,
        epoch: u64,
        message: ordering::Message,
        out: &mut Actions,
    ) {
        self.upon_at(from, (epoch, epoch), false, out);
        if epoch == self.current.number() + 1 && self.links.is_contact(from) {
            self.links
                .heard(from, self.ticks)
                .keep_early(message, self.current.config());
        }
    }

    pub(crate) fn upon_at(
        &mut self,
        from: PublicKey,
        (current, latest): (u64, u64),
        wants_reply: bool,
        out: &mut Actions,
    ) {
        let (known, reply) = (self.latest().number(), self.at_message(false));
        let link = self.links.heard(from, self.ticks);
        self.needs_review |= current > link.current && self.standing == Some(Standing::Leaving);
        (link.current, link.latest) = (current.max(link.current), latest.max(link.latest));
        if (wants_reply || latest < known) && self.ticks >= link.tell_from {
            link.tell_from = self.ticks + TELL_TICKS;
            tell(from, reply, out);
        }
        if latest > known && self.asked_for.replace(known) != Some(known) {
            tell(from, Control::AskHandover(known), out);
        }
    }

    fn claimants(&self) -> impl Iterator<Item = PublicKey> {
        let ahead = self
            .links
            .iter()
            .filter(|(_, link)| link.latest > self.latest().number());
        ahead.map(|(key, _)| key)
    }

    pub(crate) fn ask_claimants(&self, out: &mut Actions) {
        for peer in self
            .claimants()
            .filter(|_| self.ticks.is_multiple_of(ASK_TICKS))
        {
            tell(peer, Control::AskHandover(self.latest().number()), out);
        }
    }

    /// Upon a handover from a peer: one that is further ahead still has shown that it answers.
    pub(crate) fn ask_for_more(&mut self, peer: PublicKey, out: &mut Actions) {
        let known = self.latest().number();
        if self.claimants().any(|key| key == peer) && self.asked_for.replace(known) != Some(known) {
            tell(peer, Control::AskHandover(known), out);
        }
    }

    pub(crate) fn upon_ask_handover(&mut self, peer: PublicKey, epoch: u64, out: &mut Actions) {
        let has_it = epoch < self.latest().number();
        let link = self.links.heard(peer, self.ticks);
        if has_it && link.served < HANDOVERS_EACH_TICK {
            link.served += 1;
            out.push(Action::Serve(Query {
                peer,
                epoch,
                commits: None,
            }));
        }
    }

    pub(crate) fn ask_who_has_crossed(&self, out: &mut Actions) {
        if self.standing == Some(Standing::Leaving) {
            self.tell_seats(self.at_message(true), out);
        }
    }

    /// Tells the contacts, once it has made all the commits of the epochs that it knows to have ended.
    pub(crate) fn announce(&mut self, out: &mut Actions) {
        let now = (self.current.number(), self.latest().number());
        if self.is_in_latest() && core::mem::replace(&mut self.announced, now) != now {
            self.tell_contacts(&self.at_message(false), out);
        }
    }

    pub(crate) fn review_contacts(&mut self, out: &mut Actions) {
        let own_key = self
            .setup
            .holder_in(self.latest().validator_set())
            .map(|(_, key)| key);
        let Some(own_key) = own_key.or(self.setup.keys.first().copied()) else {
            return;
        };
        let epochs = || {
            [self.latest(), &self.current]
                .into_iter()
                .chain(&self.ending.next)
        };
        let contacts = Contacts {
            own_key,
            peers: self.peers(),
            max_message_bytes: epochs()
                .map(|epoch| epoch.max_message_bytes())
                .max()
                .unwrap_or(0),
            max_answer_bytes: epochs().map(Answer::max_bytes).max().unwrap_or(0),
        };
        if self.links.contacts.as_ref() != Some(&contacts) {
            self.links.contacts = Some(contacts.clone());
            out.push(Action::Contacts(contacts.into()));
        }
    }

    /// Each name is dialled at one address and under one key: that of the latest epoch, if it is there.
    fn peers(&self) -> Vec<Contact> {
        let agreed = self
            .agreements()
            .flat_map(|agreement| agreement.plan.seats());
        let needed = self
            .latest()
            .seats()
            .chain(self.current.seats())
            .chain(agreed);
        let past = self.ended.iter().flat_map(|ended| ended.epoch.seats());
        let (mut keys, mut names) = (BTreeSet::new(), BTreeSet::new());
        let all = needed
            .map(|(_, seat)| (seat, true))
            .chain(past.map(|(_, seat)| (seat, false)));
        let new = all.filter(|(seat, _)| keys.insert(seat.key));
        let contact = |(seat, is_needed): (&Validator, bool)| Contact {
            name: seat.name.clone(),
            key: seat.key,
            address: seat.address.clone(),
            is_dialled: names.insert(seat.name.clone()) && is_needed,
        };
        new.map(contact)
            .filter(|contact| !self.setup.keys.contains(&contact.key))
            .collect()
    }
}
