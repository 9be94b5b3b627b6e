//! Traces of a bare `Orderer`, recorded beside a replica of a network that never changes.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;

use kith_core::coin::CoinKind;
use kith_core::epochs::{self, Epoch, Epochs, Message, Outcome};
use kith_core::ordering::{Event, Orderer, Record};
use kith_core::replica::Replica;
use kith_memory::{Conduct, Moment};
use kith_trace::{Options, Recorder};

/// A second `Orderer` takes the same events as the one inside the replica, and is recorded.
#[derive(Clone)]
pub(crate) struct Bare(Rc<RefCell<Inner>>);

struct Inner {
    recorder: Option<Recorder>,
    /// Absent until the replica has unsealed its share of the coin.
    orderer: Option<Orderer>,
    backlog: Vec<Event>,
    /// What it has last started from, unless that was its first start.
    log: Option<Vec<Record>>,
    starts: usize,
}

impl Bare {
    pub(crate) fn open(directory: &Path, options: &Options) -> Self {
        let mut recorder = Recorder::open(directory, options.clone()).unwrap();
        recorder.set_time(Default::default());
        let (orderer, backlog, log, starts) = Default::default();
        let recorder = Some(recorder);
        Self(Rc::new(RefCell::new(Inner {
            recorder,
            orderer,
            backlog,
            log,
            starts,
        })))
    }

    pub(crate) fn finish(&self) {
        self.0
            .borrow_mut()
            .recorder
            .take()
            .unwrap()
            .finish()
            .unwrap();
    }
}

fn lower(epoch: &Epoch, event: &epochs::Event) -> Option<Event> {
    Some(match event.clone() {
        epochs::Event::Submit(transaction) => Event::Submit(transaction),
        epochs::Event::Message {
            from,
            message: Message::Ordering(0, message),
        } => Event::Message {
            from: epoch.holder_of(from)?,
            message,
        },
        epochs::Event::Connected { peer, .. } => Event::Connected(epoch.holder_of(peer)?),
        epochs::Event::Flush => Event::Flush,
        epochs::Event::Tick => Event::Tick,
        epochs::Event::Time(now) => Event::Time(now),
        epochs::Event::Date(date_ms) => Event::Date(date_ms),
        _ => return None,
    })
}

impl Conduct for Bare {
    fn started(&mut self, replica: &mut Replica, log: &[Record]) {
        // An `Orderer` alone votes at once.
        replica.skip_log_check_for_testing();
        let inner = &mut *self.0.borrow_mut();
        (inner.orderer, inner.log) = (None, (inner.starts > 0).then(|| log.to_vec()));
        inner.backlog.clear();
        inner.starts += 1;
    }

    fn advanced(&mut self, now: Moment) {
        self.0
            .borrow_mut()
            .recorder
            .as_mut()
            .unwrap()
            .set_time(now - Moment(0));
    }

    fn step(
        &mut self,
        machine: &mut Epochs,
        event: epochs::Event,
        actions: &mut Vec<epochs::Action>,
    ) {
        let inner = &mut *self.0.borrow_mut();
        let recorder = inner.recorder.as_mut().unwrap();
        let has_secret = machine.epoch().config().coin_kind() == CoinKind::Predictable
            || matches!(&event, epochs::Event::Done(outcome) if matches!(**outcome, Outcome::Unsealed(..)));
        inner.backlog.extend(lower(machine.epoch(), &event));
        machine.step_into(event, actions);
        if inner.orderer.is_none() && has_secret {
            let setup = machine.orderer().unwrap().setup().clone();
            inner.orderer = Some(match &inner.log {
                Some(log) => recorder.recover_orderer(setup, log).unwrap(),
                None => recorder.new_orderer(setup),
            });
        }
        if let Some(orderer) = &mut inner.orderer {
            for event in inner.backlog.drain(..) {
                recorder.step(orderer, event, &mut Vec::new());
            }
        }
    }
}
