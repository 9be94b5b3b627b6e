//! The gather inside each wave, and its coin.

use bytes::Bytes;

use crate::gather::gate::Signal;
use crate::ordering::orderer::{Actions, send};
use crate::ordering::state::{Early, WaveState};
use crate::ordering::{Action, Message, Note, Orderer, Vote};
use crate::{Fault, NodeId, NodeSet, Round, Slot, Wave};

impl Orderer {
    /// For replay without the secret: gives the next step the share that the recorded step
    /// reported in [`Note::CoinReleased`]. A node with its secret ignores it.
    #[cfg(feature = "unstable")]
    pub fn supply_own_share(&mut self, wave: Wave, share: Bytes) {
        self.supplied_shares.insert(wave, share);
    }

    pub(crate) fn first_open_wave(&self) -> Wave {
        self.schedule.first_open_wave(self.chain.head().anchor)
    }

    /// Whether the commits have left this node no use for the coin of `wave`.
    pub(crate) fn has_waived(&self, wave: Wave) -> bool {
        wave < self.first_open_wave()
    }

    /// Nodes of the first release do not take a waiver for a vote, and none runs the fast lane.
    pub(crate) fn votes_in(&self, wave: Wave) -> bool {
        !(self.schedule.is_fast_lane() && self.has_waived(wave))
    }

    /// The peers that have waived `wave`, by the anchors that they report. Without their word, a node that is
    /// behind in commits would wait at a gate that the others have left.
    pub(crate) fn waivers(&self, wave: Wave) -> NodeSet {
        self.peers
            .select(|peer| wave < self.schedule.first_open_wave(peer.anchor))
    }

    fn is_in_window(&self, wave: Wave) -> bool {
        let (first, last) = (self.dag.floor(), self.window_end());
        (self.schedule.wave_of(first)..=self.schedule.wave_of(last)).contains(&wave)
    }

    /// The wave whose gate keeps this node from leaving `round`, if one does.
    pub(crate) fn closed_gate(&self, round: Round) -> Option<Wave> {
        let wave = self
            .schedule
            .wave_with(2, round)
            .filter(|&wave| !self.has_waived(wave))?;
        let is_open = |state: &WaveState| state.gate.is_open(&self.setup.view, &self.waivers(wave));
        (!self.waves.get(wave).is_some_and(is_open)).then_some(wave)
    }

    /// At a gate, casts the votes that the peers' latest reports have made due.
    pub(crate) fn review_gate(&mut self, out: &mut Actions) {
        if let Some(wave) = self.schedule.wave_with(2, self.round)
            && self.is_in_window(wave)
        {
            self.send_due_signals(wave, out);
        }
    }

    /// Upon a vertex joining the DAG: acknowledges it, if this node's third vertex is yet to come.
    pub(crate) fn acknowledge(&mut self, slot: Slot, out: &mut Actions) {
        let Some(wave) = self.schedule.wave_with(2, slot.round) else {
            return;
        };
        if self.round <= slot.round
            && self.votes_in(wave)
            && self.waves.open(wave).acked.insert(slot.author)
        {
            self.cast(Vote::Ack(slot), out);
            self.count_ack(self.me(), slot, wave, out);
        }
    }

    pub(crate) fn upon_ack(
        &mut self,
        from: NodeId,
        slot: Slot,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        let wave = self
            .schedule
            .wave_with(2, slot.round)
            .ok_or(Fault::Malformed)?;
        self.count_ack(from, slot, wave, out);
        Ok(())
    }

    fn count_ack(&mut self, from: NodeId, slot: Slot, wave: Wave, out: &mut Actions) {
        let mine = slot.author == self.me() && slot.round <= self.round;
        if mine && self.is_in_window(wave) && self.waves.open(wave).gate.acks.insert(from) {
            self.sync_timer.note_news();
            self.send_due_signals(wave, out);
        }
    }

    pub(crate) fn upon_signal(
        &mut self,
        signal: Signal,
        from: NodeId,
        wave: Wave,
        out: &mut Actions,
    ) {
        if self.is_in_window(wave) && self.waves.open(wave).gate.count(signal, from) {
            self.sync_timer.note_news();
            self.send_due_signals(wave, out);
        }
    }

    pub(crate) fn send_due_signals(&mut self, wave: Wave, out: &mut Actions) {
        if !self.votes_in(wave) {
            return;
        }
        let waivers = self.waivers(wave);
        while let Some(signal) = self
            .waves
            .open(wave)
            .gate
            .next_signal(&self.setup.view, &waivers)
        {
            self.cast(vote_for(signal, wave), out);
        }
    }

    /// Releases each wave's share with this node's third vertex, when the core is already fixed.
    pub(crate) fn release_coin_shares(&mut self, out: &mut Actions) {
        if self.awaits_secret {
            return;
        }
        self.next_release = self
            .next_release
            .max(self.schedule.wave_of(self.dag.floor()));
        while self.schedule.round_of(self.next_release, 3) <= self.round
            || self.has_waived(self.next_release)
        {
            self.release_coin_share(self.next_release, out);
            self.next_release = self.next_release.next();
        }
    }

    fn release_coin_share(&mut self, wave: Wave, out: &mut Actions) {
        // A peer that has moved past this wave has no use for it, and one that has not will ask.
        if self.has_waived(wave.next()) || !self.votes_in(wave) {
            return;
        }
        if self.schedule.is_fast_lane() {
            out.push(Action::Note(Note::FellBack(wave)));
        }
        let me = self.me();
        let mut users = alloc::vec![NodeSet::new(); self.trust().formulas().len()];
        for peer in self.setup.view.peers.iter() {
            users[self.setup.config.coin().audience_of(peer)].insert(peer);
        }
        for to in users {
            self.send_coin_share(wave, to, out);
        }
        let share = self.own_share(wave, me).unwrap_or_default();
        out.push(Action::Note(Note::CoinReleased {
            wave,
            share: share.clone(),
        }));
        // Only a replay that was not supplied with its share can fail here.
        let _ = self.upon_coin_share(me, wave, &share, out);
    }

    /// Sends this node's share to peers of one audience, if they have a use for it.
    pub(crate) fn send_coin_share(&mut self, wave: Wave, to: NodeSet, out: &mut Actions) {
        let user = to.iter().next();
        if let Some(share) = user.and_then(|user| self.own_share(wave, user)) {
            send(to, Message::Coin { wave, share }, out);
        }
    }

    fn own_share(&mut self, wave: Wave, user: NodeId) -> Option<Bytes> {
        let (config, me) = (&self.setup.config, self.me());
        if !config.coin().holders_for(user).contains(me) {
            return None;
        }
        let (coin, secret) = (config.coin(), self.setup.secret.as_ref());
        let supplied = self.supplied_shares.get(&wave).cloned();
        let supplied = supplied.or_else(|| self.setup.recorded_share(wave));
        let (audience, state) = (coin.audience_of(user), self.waves.open(wave));
        if supplied.is_some() && user == me && secret.is_none() {
            return supplied;
        }
        let make = || coin.share(&mut state.toss, wave, (me, secret), audience);
        Some(state.shares.entry(audience).or_insert_with(make).clone())
    }

    pub(crate) fn upon_coin_share(
        &mut self,
        from: NodeId,
        wave: Wave,
        share: &[u8],
        out: &mut Actions,
    ) -> Result<(), Fault> {
        let first_round = self.schedule.round_of(wave, 1);
        if first_round > self.window_end() {
            let share = Bytes::copy_from_slice(share);
            self.park(from, first_round, Early::Share(wave, share));
            return Ok(());
        }
        if !self.is_in_window(wave) || self.has_waived(wave) {
            return Ok(());
        }
        let (me, toss) = (self.me(), &mut self.waves.open(wave).toss);
        let coin = self.setup.config.coin();
        if let Some(leader) = coin.add(toss, wave, me, (from, share))? {
            out.push(Action::Note(Note::Leader(wave, leader)));
            self.reconsider_anchors(first_round);
        }
        Ok(())
    }
}

pub(super) fn vote_for(signal: Signal, wave: Wave) -> Vote {
    match signal {
        Signal::Ready => Vote::WaveReady(wave),
        Signal::Confirm => Vote::Confirm(wave),
    }
}
