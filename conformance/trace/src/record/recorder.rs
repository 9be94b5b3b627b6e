//! The driver's side of recording: steps become frames, and frames become parts.

use std::borrow::Cow;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, io};

use kith_core::ordering::{BEHAVIOUR_REVISION, Event, Record};
use kith_core::replica::{self, Brief};
use kith_core::{NodeId, PROTOCOL_VERSION};

use super::disk::{Directory, Disk};
use super::writer::{Backlog, Writer};
use super::{Machine, Options};
use crate::format::{
    Cause, Effect, Ending, Entry, Frame, Header, Input, Kind, Opaque, Shorthand, State, payload_of,
};

/// A frame goes to the disk at this size, and at each tick.
const FRAME_BYTES: usize = 256 << 10;
/// The size limit holds about this many parts.
const PARTS: u64 = 4;
/// The pause after a gap doubles between these, so that a bad disk seldom costs a snapshot.
const MIN_PAUSE_TICKS: u64 = 20;
const MAX_PAUSE_TICKS: u64 = 1200;
/// How long closing waits for a disk that may never answer.
const CLOSING_PATIENCE: Duration = Duration::from_secs(5);

/// Writes the trace of one node into one directory.
///
/// Build the machine through the recorder, and step it through [`step`](Self::step) alone. Another
/// thread does the writing, and unless [`Options::lossless`] is set a step never waits for it.
/// The machine does just what it would do unrecorded. One that was built elsewhere is recorded from
/// its next flush on.
pub struct Recorder {
    options: Options,
    writer: Writer,
    clock: Clock,
    /// Absent while steps are being dropped.
    part: Option<Part>,
    /// The ticks since the gap began.
    ticks: u64,
    pause_ticks: u64,
    /// Whether the open frame has a tick.
    has_tick: bool,
    /// The event of a replica's step that is under way.
    host_event: Option<HostEvent>,
    /// Without what the writer knows.
    stats: Stats,
}

/// What a [`Recorder`] has done so far.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The steps that went through it.
    pub steps: u64,
    /// Those of them that are not in the trace.
    pub dropped_steps: u64,
    /// The parts that it has begun.
    pub parts: u64,
    /// Why a write last failed, if one has.
    pub last_error: Option<String>,
}

#[derive(Default)]
struct Part {
    frame: Frame,
    steps_in_frame: u64,
    /// Without the header and the open frame.
    bytes: u64,
    micros: u64,
    /// The time that the machine was last told.
    told: u64,
    /// Whether the last event was a submission.
    is_submitting: bool,
}

enum HostEvent {
    Written(Brief, Opaque),
    /// The `Epochs` inside nearly always gets it next, and then it is not written twice.
    Message(replica::Event),
    PassedOn,
}

enum Clock {
    /// One reading of the system's clock, carried forward by the monotonic one.
    System(Duration, Instant),
    Supplied(u64),
}

impl Clock {
    fn micros(&self) -> u64 {
        match *self {
            Self::System(then, since) => (then + since.elapsed()).as_micros() as u64,
            Self::Supplied(micros) => micros,
        }
    }
}

impl Recorder {
    /// Prepares to write into `directory`, which is created if need be.
    pub fn open(directory: impl AsRef<Path>, options: Options) -> io::Result<Self> {
        Self::on(Directory::open(directory.as_ref(), &options)?, options)
    }

    pub(super) fn on(disk: impl Disk, options: Options) -> io::Result<Self> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Ok(Self {
            options,
            writer: Writer::spawn(disk)?,
            clock: Clock::System(now, Instant::now()),
            part: None,
            ticks: 0,
            pause_ticks: 0,
            has_tick: false,
            host_event: None,
            stats: Stats::default(),
        })
    }

    /// Stamps what follows with this time. From the first call on no clock is read, so the same
    /// steps give the same bytes. Until then the time is that since 1970.
    pub fn set_time(&mut self, time: Duration) {
        self.clock = Clock::Supplied(time.as_micros().try_into().unwrap_or(u64::MAX));
    }

    /// Does what the machine's `step_into` does, and records it.
    pub fn step<M: Machine>(
        &mut self,
        machine: &mut M,
        event: M::Event,
        actions: &mut Vec<M::Action>,
    ) {
        machine.step_recorded(self, event, actions);
    }

    /// What it has done so far. Log a rise in [`Stats::dropped_steps`].
    pub fn stats(&self) -> Stats {
        let backlog = self.writer.backlog();
        Stats {
            dropped_steps: self.stats.dropped_steps + backlog.lost_steps,
            last_error: backlog.error.as_ref().map(ToString::to_string),
            ..self.stats
        }
    }

    /// Ends the trace and waits until it is written, as dropping the recorder does.
    ///
    /// It fails if any write has failed, or, unless it is lossless, if the disk takes over 5 s.
    pub fn finish(mut self) -> io::Result<Stats> {
        if !self.close() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let error = self.writer.backlog().error.clone();
        match error {
            Some(error) => Err(io::Error::new(error.kind(), error)),
            None => Ok(self.stats()),
        }
    }

    fn close(&mut self) -> bool {
        if self.host_event.is_some() {
            self.after_host_step(None);
        }
        self.end(Ending::Closed);
        self.wait(CLOSING_PATIENCE, Backlog::is_empty)
    }

    /// Tells whether `done` comes to hold within `patience`, which is endless if it is lossless.
    fn wait(&self, patience: Duration, done: impl Fn(&Backlog) -> bool) -> bool {
        let endless = self.options.lossless.then_some(Duration::MAX);
        self.writer.wait(endless.unwrap_or(patience), done)
    }

    /// Returns what the step's actions may refer to.
    pub(super) fn before_step(&mut self, input: &Input<'_>) -> Shorthand<'static> {
        let shorthand = Shorthand::recording(input, self.options.full);
        self.stats.steps += 1;
        self.has_tick |= input.is_tick();
        self.ticks += u64::from(input.is_tick());
        if let Some(event @ HostEvent::Message(_)) = &mut self.host_event
            && input.is_message()
        {
            *event = HostEvent::PassedOn;
        }
        let Some(part) = &mut self.part else {
            self.stats.dropped_steps += 1;
            return shorthand;
        };
        // Reading the system's clock costs more than all else that a submission does here.
        let elapsed = match (&self.clock, input.submitted()) {
            (Clock::System(..), Some(_)) if part.is_submitting => 0,
            _ => self.clock.micros().saturating_sub(part.micros),
        };
        part.is_submitting = input.submitted().is_some();
        part.micros += elapsed;
        part.steps_in_frame += 1;
        let entry = match input.ordering() {
            Some(Event::Time(time)) => {
                let told = std::mem::replace(&mut part.told, time.0);
                let advance = time.0.wrapping_sub(told);
                Entry::Time { elapsed, advance }
            }
            Some(Event::Submit(transaction)) if !self.options.full => {
                let bytes = transaction.len() as u64;
                Entry::Submit { elapsed, bytes }
            }
            _ => {
                let input = input.borrowed();
                Entry::Event { elapsed, input }
            }
        };
        (part.frame).record(entry, input.payload(), self.options.full);
        shorthand
    }

    pub(super) fn after_step<'a>(
        &mut self,
        mut effects: impl ExactSizeIterator<Item = Effect<'a>>,
    ) {
        let Some(part) = &mut self.part else { return };
        match (effects.next(), effects.len()) {
            (Some(Effect::StoreSubmitted), 0) => part.frame.push(&Entry::Stored, None),
            (first, _) => {
                let effects: Vec<_> = first.into_iter().chain(effects).collect();
                (part.frame).record(Entry::Actions(effects), None, self.options.full);
            }
        }
    }

    pub(super) fn before_host_step(&mut self, event: &mut replica::Event) {
        self.host_event = self.part.is_some().then(|| match event {
            replica::Event::Received(from, packet) if packet.message().is_some() => {
                HostEvent::Message(replica::Event::Received(*from, packet.clone()))
            }
            _ => HostEvent::Written(Brief::from(&*event), Opaque::of(event)),
        });
    }

    pub(super) fn after_host_step(&mut self, actions: Option<&[replica::Action]>) {
        self.stats.steps += 1;
        let Some((part, event)) = self.part.as_mut().zip(self.host_event.take()) else {
            return self.stats.dropped_steps += 1;
        };
        let event = match event {
            HostEvent::Written(brief, event) => Some((brief, event)),
            HostEvent::Message(mut event) => Some((Brief::from(&event), Opaque::of(&mut event))),
            HostEvent::PassedOn => None,
        };
        let actions = actions.map(|all| all.iter().map(Brief::from).collect());
        part.frame.push(&Entry::Host { event, actions }, None);
        part.steps_in_frame += 1;
    }

    /// Tells why a new part should begin, if one should. Only after a flush does a machine hold no
    /// vote that it has yet to send.
    pub(super) fn end_step(
        &mut self,
        has_flushed: bool,
        is_resumable: impl FnOnce() -> bool,
    ) -> Option<Cause> {
        self.write_frame_if_due();
        let cause = has_flushed.then(|| self.reason_to_rotate()).flatten();
        cause.filter(|_| is_resumable())
    }

    fn write_frame_if_due(&mut self) {
        let has_tick = std::mem::take(&mut self.has_tick);
        let is_due = |part: &&mut Part| has_tick || part.frame.len() >= FRAME_BYTES;
        let Some(part) = self.part.as_mut().filter(is_due) else {
            return;
        };
        let has_room = |backlog: &Backlog| backlog.bytes <= self.options.queue_bytes;
        if self.options.lossless {
            self.writer.wait(Duration::MAX, has_room);
        }
        let backlog = self.writer.backlog();
        let keeps_up = has_room(&backlog) && !backlog.is_broken();
        drop(backlog);
        if keeps_up {
            part.bytes += part.frame.len() as u64;
            let steps = std::mem::take(&mut part.steps_in_frame);
            self.writer.append(std::mem::take(&mut part.frame), steps);
        } else {
            self.end(Ending::Gap);
            self.pause_ticks = (2 * self.pause_ticks).clamp(MIN_PAUSE_TICKS, MAX_PAUSE_TICKS);
        }
    }

    fn reason_to_rotate(&self) -> Option<Cause> {
        let Some(part) = &self.part else {
            let rested = self.ticks >= self.pause_ticks && self.writer.backlog().is_empty();
            return rested.then_some(Cause::Resumption);
        };
        let due = part.bytes + part.frame.len() as u64 >= self.options.max_bytes / PARTS;
        // One snapshot at a time waits for the disk.
        (due && self.wait(Duration::ZERO, |b| b.beginnings == 0)).then_some(Cause::Rotation)
    }

    pub(super) fn begin(
        &mut self,
        cause: Cause,
        node: NodeId,
        kind: Kind,
        records: &[Record],
        state: Option<State>,
    ) {
        self.end(Ending::NextPart);
        if cause == Cause::Rotation {
            self.pause_ticks = 0;
        }
        let micros = self.clock.micros();
        let header = Header {
            protocol: PROTOCOL_VERSION,
            release: env!("CARGO_PKG_VERSION").into(),
            micros,
            cause,
            steps_before: self.stats.steps,
            node,
            kind,
        };
        let (mut frames, mut frame) = (Vec::new(), Frame::default());
        let has_values = matches!(header.kind, Kind::Broadcast { .. } | Kind::Gather { .. });
        let entry = match self.options.full || has_values {
            true => Entry::RevisedHeader,
            false => Entry::BlankHeader,
        };
        if let Some(state) = state {
            frame.push(&Entry::State(state.into()), None);
        }
        frame.push(&entry(BEHAVIOUR_REVISION, Box::new(header)), None);
        for record in records {
            if frame.len() >= FRAME_BYTES {
                frames.push(std::mem::take(&mut frame));
            }
            let entry = Entry::Record(Cow::Borrowed(record));
            frame.record(entry, payload_of(record), self.options.full);
        }
        frames.push(frame);
        self.writer.begin(frames);
        self.stats.parts += 1;
        self.part = Some(Part {
            micros,
            ..Part::default()
        });
    }

    fn end(&mut self, ending: Ending) {
        if let Some(mut part) = self.part.take() {
            part.frame.push(&Entry::End(ending), None);
            self.writer.append(part.frame, part.steps_in_frame);
            self.ticks = 0;
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if self.part.is_some() {
            self.close();
        }
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Recorder").field(&self.stats()).finish()
    }
}
