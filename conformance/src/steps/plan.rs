//! Drawing changes after which the promises still cover someone.

use fastrand::Rng;
use kith_core::epochs::{Amendment, Card, Change, NamedFormula, Plan, Settings};
use kith_core::trust::{Formula, Trust};
use kith_core::{NodeId, NodeSet};

use crate::Behaviour;
use crate::Fault;
use crate::adversary::pick;
use crate::run::Names;
use crate::run::Run;
use crate::scenario::{majority_of, random_formulas};

/// Of a draw that must meet some condition.
pub(crate) const TRIES: usize = 40;
/// Larger networks cost more, and show nothing new.
const SIZES: std::ops::RangeInclusive<usize> = 3..=8;

impl Run<'_> {
    /// The nodes that can order now, whatever the others do.
    pub(crate) fn live(&self) -> Vec<String> {
        let trust = self.latest().trust();
        let live = trust.names(&self.cast().members(trust, &self.absent));
        live.into_iter().map(String::from).collect()
    }

    pub(crate) fn live_hosts(&self) -> Vec<NodeId> {
        self.live()
            .iter()
            .filter_map(|name| self.host_of(name))
            .collect()
    }

    /// The latest of a node's hosts that is on.
    pub(crate) fn host_of(&self, name: &str) -> Option<NodeId> {
        self.cast()
            .hosts_that_are_on()
            .filter(|&host| self.cast().name(host) == name)
            .last()
    }

    /// Whether `trust` is admissible and orders without the absent nodes, with each of `needed` taking
    /// part, and the absent ones can come back.
    pub(crate) fn is_viable(&self, trust: &Trust, needed: &[String]) -> bool {
        let holds =
            |set: &NodeSet, name: &String| trust.find(name).is_some_and(|node| set.contains(node));
        SIZES.contains(&trust.size()) && trust.clone().admit().is_ok() && {
            let [all, live] =
                [&Names::new(), &self.absent].map(|absent| self.cast().members(trust, absent));
            live.len() > 1
                && needed.iter().all(|name| holds(&live, name))
                && self.absent.iter().all(|name| holds(&all, name))
        }
    }

    /// Counts a live node as absent, if the others can do without it.
    pub(crate) fn spare_someone(&mut self, rng: &mut Rng) -> Option<(String, NodeId)> {
        let mut live = self.live();
        rng.shuffle(&mut live);
        live.into_iter().find_map(|name| {
            self.absent.insert(name.clone());
            let host = self
                .host_of(&name)
                .filter(|_| self.is_viable(self.latest().trust(), &[]));
            if host.is_none() {
                self.absent.remove(&name);
            }
            Some((name, host?))
        })
    }

    pub(crate) fn trust_after(&self, amendment: &Amendment) -> Option<Trust> {
        let plan = Plan::new(self.latest(), Change::joint(self.latest(), amendment));
        let is_news = !amendment.remaining(self.latest()).is_empty();
        Some(plan.ok().filter(|_| is_news)?.trust().clone())
    }

    /// The first of some draws that is viable.
    pub(crate) fn first_viable(
        &self,
        needed: &[String],
        mut draw: impl FnMut() -> Option<Amendment>,
    ) -> Option<Amendment> {
        let members = &self.cast().roles(self.latest().number()).members;
        // Until it has its seat, a newcomer needs a quorum among the present nodes.
        let can_follow = |(name, formula): (&str, &NamedFormula)| {
            let own = formula.for_follower(name, self.latest());
            self.latest().trust().find(name).is_some()
                || own.is_some_and(|own| own.is_quorum(members))
        };
        let is_viable = |amendment: &Amendment| {
            amendment.formulas().all(can_follow)
                && self.trust_after(amendment).is_some_and(|trust| {
                    self.is_viable(&trust, needed) && self.will_all_come(&trust)
                })
        };
        (0..TRIES).filter_map(|_| draw()).find(is_viable)
    }

    /// Whether each node that `next` adds to the top tier will consent.
    pub(crate) fn will_all_come(&self, next: &Trust) -> bool {
        let now = self.latest().trust();
        next.names(next.top_tier())
            .into_iter()
            .all(|name| match now.find(name) {
                Some(node) => {
                    now.top_tier().contains(node) || self.live().iter().any(|live| live == name)
                }
                None => self.cast().faulty.get(name).is_none_or(
                    |fault| matches!(fault, Fault::Orders(how, _) if *how != Behaviour::Crash),
                ),
            })
    }

    /// Some nodes join or leave, and the formulas are either drawn anew or left as they are.
    pub(crate) fn draw_amendment(
        &self,
        joining: &[Card],
        leaving: Option<&str>,
        rng: &mut Rng,
    ) -> Option<Amendment> {
        let (epoch, trust) = (self.latest(), self.latest().trust());
        if (!joining.is_empty() || leaving.is_some()) && rng.u8(..4) == 0 {
            let mut amendment = leaving
                .iter()
                .fold(Amendment::default(), |a, name| a.without_node(name));
            for card in joining {
                let model = epoch.formula(rng.choice(Vec::from_iter(trust.top_tier().iter()))?)?;
                amendment = amendment.with_node(card.clone(), model.clone());
            }
            return Some(amendment);
        }
        let mut names = trust.names(trust.nodes());
        names.retain(|&name| Some(name) != leaving);
        names.extend(joining.iter().map(|card| card.name.as_str()));
        rng.shuffle(&mut names);
        let size = names.len() as u16;
        let top = size
            .saturating_sub(pick(rng, &[0, 0, 0, 1, 2]))
            .max(size.min(4));
        let next = Trust::new(names.into_iter().zip(random_formulas(top, size, rng)?)).ok()?;
        Amendment::between(epoch, &next, joining).ok()
    }

    pub(crate) fn draw_settings(&self, rng: &mut Rng) -> Amendment {
        let mut settings = Settings::default();
        match rng.u8(..5) {
            0 => settings.fast_lane = Some(true),
            1 => settings.fast_anchors = Some(pick(rng, &[0, 1, 6])),
            2 => settings.horizon_rounds = Some(pick(rng, &[4, 8, 16, 128])),
            _ => settings.max_transaction_bytes = Some(pick(rng, &[12, 12, 32])),
        }
        Amendment::default().with_settings(settings)
    }

    /// A majority of some of the nodes, mostly of the top tier.
    pub(crate) fn draw_formula(&self, rng: &mut Rng) -> Option<Formula> {
        let trust = self.latest().trust();
        let among = if rng.u8(..4) == 0 {
            trust.nodes()
        } else {
            trust.top_tier()
        };
        let mut nodes = Vec::from_iter(among.iter());
        rng.shuffle(&mut nodes);
        nodes.truncate(nodes.len().saturating_sub(rng.u8(..2).into()).max(1));
        majority_of(&nodes, rng)
    }

    pub(crate) fn named(&self, formula: &Formula) -> Option<NamedFormula> {
        let trust = self.latest().trust();
        NamedFormula::new(formula, &trust.names(trust.nodes()))
    }
}

/// `trust` after an own change of one node's formula, unless that is none or would enlarge the top tier.
pub(crate) fn with_formula(trust: &Trust, name: &str, formula: &Formula) -> Option<Trust> {
    let changed = trust
        .find(name)
        .filter(|&node| trust.formula(node) != formula)?;
    replace_formula(trust, changed, formula)
        .filter(|next| next.top_tier().is_subset(trust.top_tier()))
}

pub(crate) fn replace_formula(trust: &Trust, changed: NodeId, formula: &Formula) -> Option<Trust> {
    let row = |node| (trust.name(node), trust.formula(node).clone());
    let mut rows = Vec::from_iter(trust.nodes().iter().map(row));
    rows[changed.index()].1 = formula.clone();
    Trust::new(rows).ok()
}
