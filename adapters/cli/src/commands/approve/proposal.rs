//! What the arguments of `kith approve` ask of an epoch.

use anyhow::bail;
use kith_core::Digest;
use kith_core::epochs::{
    Amendment, Card, Change, Epoch, NamedFormula, Objection, Settings, Standing,
};
use kith_core::trust::Trust;
use kith_quic::control::Survey;
use kith_trust::TrustFile;

use super::Args;
use crate::formulas::entry;
use crate::running::Running;
use crate::trust_file::{expect_no_card, read_cards};

/// How far back it looks for the epoch in which a change has passed.
const RECENT_EPOCHS: u64 = 64;

#[derive(clap::Args)]
#[command(next_help_heading = "Settings to change (see `kith init --help`)")]
pub(super) struct SettingsArgs {
    /// Use the fast lane.
    #[arg(long)]
    fast_lane: bool,
    /// Use K fixed anchors after each wave in place of the fast lane.
    #[arg(long, value_name = "K", conflicts_with = "fast_lane")]
    fast_anchors: Option<u32>,
    /// How many rounds before the last anchor a vertex can still be committed.
    #[arg(long, value_name = "ROUNDS")]
    horizon_rounds: Option<u32>,
    /// The waves without a stable commit after which a node stops proposing.
    #[arg(long, value_name = "WAVES")]
    max_undecided_waves: Option<u32>,
    /// The largest transaction.
    #[arg(long, value_name = "BYTES")]
    max_transaction_bytes: Option<u32>,
    /// The most that one vertex carries.
    #[arg(long, value_name = "BYTES")]
    max_vertex_bytes: Option<u32>,
}

impl SettingsArgs {
    fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.fast_lane = self.fast_lane.then_some(true);
        settings.fast_anchors = self.fast_anchors;
        settings.horizon_rounds = self.horizon_rounds;
        settings.max_undecided_waves = self.max_undecided_waves;
        settings.max_transaction_bytes = self.max_transaction_bytes;
        settings.max_vertex_bytes = self.max_vertex_bytes;
        settings
    }
}

pub(super) struct Proposal {
    trust: Option<Trust>,
    cards: Vec<Card>,
    settings: Settings,
    /// An epoch with the coin's key that is to be replaced.
    old_coin: Option<Epoch>,
}

impl Proposal {
    pub(super) fn read(args: &Args, node: &Running) -> anyhow::Result<Self> {
        let mut trust = None;
        let cards = read_cards(&args.cards)?;
        if let Some(path) = &args.trust {
            expect_no_card(path)?;
            let next = trust.insert(TrustFile::read(path)?.into_trust());
            if let Some(card) = cards.iter().find(|card| next.find(&card.name).is_none()) {
                let (path, name) = (path.display(), &card.name);
                bail!("{path} has no node called {name}, whose card is given");
            }
        }
        let latest = node.survey.epoch.number();
        let old_coin = args.new_coin_key.map(|n| node.epoch(n.unwrap_or(latest)));
        Ok(Self {
            trust,
            cards,
            settings: args.settings.settings(),
            old_coin: old_coin.transpose()?,
        })
    }

    pub(super) fn is_bare(&self) -> bool {
        self.trust.is_none() && self.settings == Settings::default() && self.old_coin.is_none()
    }

    /// What is left to do in `epoch`. A released network has its keys to bind, if nothing else.
    pub(super) fn amendment(&self, epoch: &Epoch) -> Result<Amendment, Objection> {
        let amendment = match &self.trust {
            Some(trust) => Amendment::between(epoch, trust, &self.cards)?,
            None => Amendment::default(),
        };
        let amendment = amendment.with_settings(self.settings).remaining(epoch);
        let has_old_coin = self
            .old_coin
            .iter()
            .any(|old| old.joint_key() == epoch.joint_key());
        if has_old_coin || (amendment.is_empty() && !epoch.is_bound()) {
            return Ok(amendment.with_new_coin_key().remaining(epoch));
        }
        Ok(amendment)
    }

    /// The digest of its change, in the last epoch where it had something to do, with that epoch's
    /// number. So a late approver sees the digest that the others saw.
    pub(super) fn last_change(&self, node: &Running) -> anyhow::Result<Option<(Digest, u64)>> {
        let latest = node.survey.epoch.number();
        for number in (latest.saturating_sub(RECENT_EPOCHS)..=latest).rev() {
            let epoch = node.epoch(number)?;
            let Ok(amendment) = self.amendment(&epoch) else {
                break;
            };
            if !amendment.is_empty() {
                let digest = Change::joint(&epoch, &amendment).digest(&epoch);
                return Ok(Some((digest, number)));
            }
        }
        Ok(None)
    }

    /// The formula that the node has been handed and has not approved, if the arguments accept it.
    pub(super) fn late_consent(
        &self,
        survey: &Survey,
        amendment: &Amendment,
    ) -> Option<NamedFormula> {
        let (seat, formula) = entry(&survey.epoch, &survey.name)?;
        let is_due = !seat.is_approved && survey.standing != Standing::Voter;
        let is_replaced = amendment.formulas().any(|(name, _)| name == seat.name);
        let is_accepted = self.is_bare() || (self.names(&seat.name) && !is_replaced);
        (is_due && is_accepted).then(|| formula.clone())
    }

    /// Whether the next trust file has a node called `name`.
    fn names(&self, name: &str) -> bool {
        self.trust.iter().any(|trust| trust.find(name).is_some())
    }

    /// Of each argument that has no effect in `epoch`, or seems older than it.
    pub(super) fn warn_of_mistakes(&self, epoch: &Epoch) {
        let settings = Amendment::default().with_settings(self.settings);
        if !settings.is_empty() && settings.remaining(epoch).is_empty() {
            let number = epoch.number();
            eprintln!("warning: epoch {number} has these settings already");
        }
        for (name, key) in epoch.retired().filter(|(name, _)| self.names(name)) {
            match self.cards.iter().find(|card| card.name == name) {
                None => eprintln!("warning: {name} has left the network. Is the trust file old?"),
                Some(card) if card.key != key => eprintln!(
                    "warning: {name} has left with the key {key}. If this card is from before a change of key, use its latest"
                ),
                Some(_) => {}
            }
        }
        for card in &self.cards {
            let seat = epoch.holder_of(card.key).and_then(|node| epoch.seat(node));
            if seat.is_some_and(|seat| seat.address != card.address) {
                let name = &card.name;
                eprintln!(
                    "warning: the address on the card of {name} is not used: only {name} can change its own, with `kith change`"
                );
            }
        }
    }
}
