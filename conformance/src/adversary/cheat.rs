//! Faulty nodes that order honestly, and cheat on the way from one epoch to the next, or as peers.

use std::collections::VecDeque;

use fastrand::Rng;
use kith_core::coin::joint::DkgCommittee;
use kith_core::epochs::{
    Action, Answer, Consent, Control, Epochs, Event, Handover, Message, Nonce, Note, Notice,
    Outcome, Plan, Recipients, Task,
};
use kith_core::proof::{PublicKey, Signature, SigningKey};
use kith_core::replica::{Channel, Packet};
use kith_core::{Bytes, Digest, NodeId, NodeSet};
use kith_memory::Conduct;
use strum::VariantArray;

use super::flip_bit;

/// A dealer's patience is 40 ticks, so some of these are just in time and some are not.
const LATE_TICKS: std::ops::Range<u64> = 30..50;

/// How a faulty node cheats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, VariantArray)]
#[non_exhaustive]
pub enum Cheat {
    /// Its dealings are sound, but the shares of some holders do not fit.
    BadShares,
    /// It keeps its dealings from some holders, and then publishes their shares.
    WithheldDeals,
    /// It keeps them from some holders, and publishes false shares for those.
    FalseShares,
    /// It keeps them from some holders, and publishes nothing.
    NoShares,
    /// Its receipts, consents and signatures of closing commits are forged.
    FalseSignatures,
    /// It signs those about when a dealer's patience ends.
    SignsLate,
    /// It never signs them.
    NeverSigns,
    /// Its vertices carry notices that are garbage, approve garbage, or hold false consents.
    JunkNotices,
    /// It approves every change, and asks for own changes that must not pass.
    Reckless,
    /// It claims a far epoch, sends handovers that it alone has signed, and lies to followers.
    FalseHandovers,
    /// It sends no signature of an ordinary commit, and answers no request.
    WithholdsReplies,
    /// It alters those signatures, its requests and its responses.
    ForgesReplies,
    /// It floods its peers with signatures, requests, and responses that nobody has asked for.
    FloodsRequests,
}

impl Cheat {
    /// Every cheat.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// Those that do nothing unless a key is dealt.
    pub const IN_DEALING: &[Self] = Self::ALL.split_at(Self::FalseSignatures as usize).0;
}

pub(crate) struct Cheater {
    cheat: Cheat,
    rng: Rng,
    ticks: u64,
    /// Outcomes, each with the tick at which it is stepped in.
    late: VecDeque<(u64, Event)>,
}

impl Cheater {
    pub(crate) fn new(cheat: Cheat, seed: u64) -> Self {
        Self {
            cheat,
            rng: Rng::with_seed(seed),
            ticks: 0,
            late: VecDeque::new(),
        }
    }

    fn botch(&mut self, outcome: &mut Outcome) {
        match (self.cheat, &mut *outcome) {
            (Cheat::Reckless, Outcome::Checked(_, verdict)) => *verdict = Ok(()),
            (Cheat::NeverSigns, &mut Outcome::Signed(epoch, ..)) => {
                *outcome = Outcome::Unsigned(epoch)
            }
            (Cheat::NeverSigns, signed) if is_signed(signed) => *signed = Outcome::Lacking,
            (Cheat::FalseShares, Outcome::Published(_, _, shares)) => {
                shares.iter_mut().for_each(|share| share[0] ^= 1)
            }
            (Cheat::NoShares, Outcome::Published(_, late, shares)) => {
                (*late, *shares) = (NodeSet::new(), Vec::new())
            }
            (
                Cheat::FalseSignatures,
                Outcome::Received(_, _, Some(signature))
                | Outcome::Signed(.., signature)
                | Outcome::Consented(Consent { signature, .. }),
            ) if self.rng.bool() => *signature = Signature::from_bytes([self.rng.u8(..); 64]),
            _ => {}
        }
    }

    fn falsify(&mut self, mut answer: Answer) -> Option<Answer> {
        match self.rng.u8(..4) {
            0 => answer.commits.vertices.reverse(),
            1 => answer.commits.summaries.reverse(),
            2 => {
                answer.handover =
                    (answer.handover).and_then(|true_one| Handover::new(&true_one.next().ok()?, []))
            }
            _ => return None,
        }
        Some(answer)
    }

    /// Tells whether to carry it out.
    fn alter(&mut self, machine: &Epochs, action: &mut Action, extra: &mut Vec<Action>) -> bool {
        match (self.cheat, action) {
            (Cheat::BadShares, Action::Work(job)) => {
                if let Task::Deal(id, committee, _) | Task::Publish(id, committee, ..) =
                    &mut job.task
                {
                    *committee =
                        with_wrong_keys(machine, *id, committee).unwrap_or(committee.clone());
                }
            }
            (
                Cheat::WithheldDeals | Cheat::FalseShares | Cheat::NoShares,
                Action::Send {
                    to: Recipients::Key(key),
                    message: Message::Control(control),
                },
            ) => return !(matches!(**control, Control::Deal(..)) && is_victim(*key)),
            (Cheat::FalseHandovers, Action::Note(Note::Standing(_) | Note::Closed(_))) => {
                let (current, latest) = (self.rng.u64(..1000), self.rng.u64(..));
                let wants_reply = true;
                let claim = Control::At {
                    current,
                    latest,
                    wants_reply,
                };
                extra.push(to_all(machine, claim));
            }
            (Cheat::FalseHandovers, Action::Archive(handover)) => {
                let (next, own) = (handover.next().ok(), handover.attestations().take(1));
                let alone = next.and_then(|next| Handover::new(&next, own));
                extra.extend(alone.map(|alone| to_all(machine, Control::Handover(alone))));
            }
            _ => {}
        }
        true
    }
}

impl Conduct for Cheater {
    fn step(&mut self, machine: &mut Epochs, mut event: Event, actions: &mut Vec<Action>) {
        if let Event::Done(outcome) = &mut event {
            self.botch(outcome);
        }
        self.ticks += u64::from(matches!(event, Event::Tick));
        if self.cheat == Cheat::SignsLate
            && matches!(&event, Event::Done(outcome) if is_signed(outcome))
        {
            return self
                .late
                .push_back((self.ticks + self.rng.u64(LATE_TICKS), event));
        }
        let mut made = machine.step(event);
        while let Some((_, event)) = self.late.pop_front_if(|(due, _)| *due <= self.ticks) {
            machine.step_into(event, &mut made);
        }
        for mut action in made {
            if self.alter(machine, &mut action, actions) {
                actions.push(action);
            }
        }
    }

    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        let channel = packet.channel();
        let is_reply = matches!(channel, Channel::Signatures | Channel::Response(_));
        match self.cheat {
            Cheat::WithholdsReplies if is_reply => {}
            Cheat::ForgesReplies if packet.message().is_none() && self.rng.bool() => {
                let mut body = packet.body().concat();
                flip_bit(&mut body, &mut self.rng);
                sent.push(Packet::from_body(channel, body.into()));
            }
            Cheat::FalseHandovers
                if matches!(channel, Channel::Response(_))
                    && let Ok(answer) = Answer::decode(&packet.body().concat()) =>
            {
                let lie = self.falsify(answer);
                sent.extend(lie.map(|lie| Packet::from_body(channel, lie.encode().into())));
            }
            _ => sent.push(packet),
        }
    }
}

fn is_signed(outcome: &Outcome) -> bool {
    matches!(
        outcome,
        Outcome::Received(..) | Outcome::Consented(_) | Outcome::Signed(..)
    )
}

/// About one key in four. The others are then mostly enough for the dealer to go on.
fn is_victim(key: PublicKey) -> bool {
    key.0[2].is_multiple_of(4)
}

fn to_all(machine: &Epochs, control: Control) -> Action {
    let (epoch, keys) = (machine.epoch(), &machine.setup().keys);
    let others = epoch.seats().filter(|(_, seat)| !keys.contains(&seat.key));
    Action::Send {
        to: Recipients::Seats(epoch.clone(), others.map(|(node, _)| node).collect()),
        message: control.into(),
    }
}

/// A dealing for this committee has a proof that holds, and masks that the victims cannot remove.
fn with_wrong_keys(machine: &Epochs, id: Digest, committee: &DkgCommittee) -> Option<DkgCommittee> {
    let changes = machine.status().changes.into_iter();
    let mut plans =
        changes.filter_map(|pending| Plan::new(machine.epoch(), pending.change()?).ok());
    let plan = plans.find(|plan| plan.committee(id) == *committee)?;
    let wrong = |key: PublicKey| match is_victim(key) && !machine.setup().keys.contains(&key) {
        true => SigningKey::from_seed(&key.0).public_key(),
        false => key,
    };
    let keys = plan.seats().map(|(_, seat)| wrong(seat.key)).collect();
    Some(DkgCommittee::new(id, plan.trust(), keys))
}

/// In place of a vertex's `honest` notices. Some are valid, since one that is not mutes its author.
pub(super) fn junk_notices(honest: Vec<Bytes>, rng: &mut Rng) -> Vec<Bytes> {
    let garbage = |rng: &mut Rng| Bytes::from_iter((0..rng.u8(1..40)).map(|_| rng.u8(..)));
    let spoil = |notice: &Bytes, rng: &mut Rng| {
        let mut bytes = notice.to_vec();
        flip_bit(&mut bytes, rng);
        Bytes::from(bytes)
    };
    match rng.u8(..8) {
        0 => vec![garbage(rng)],
        1 => {
            let key = SigningKey::from_seed(&[rng.u8(..); 32]);
            let (change, node) = (Digest::of(&garbage(rng)), NodeId(rng.u16(..)));
            let consent = Consent::new(change, node, Nonce([0; 16]), &key);
            vec![Notice::Consent(consent).encode()]
        }
        2..5 if !honest.is_empty() => honest.iter().map(|notice| spoil(notice, rng)).collect(),
        _ => vec![Notice::ApprovalSet((0..rng.u8(..4)).map(|_| garbage(rng)).collect()).encode()],
    }
}
