//! What the operators of a run do. Each step waits for what it must bring about.
//!
//! A step tells whether it was carried out. It is not if no draw leaves a closed and safe set.

mod absence;
mod joint;
mod mishaps;
mod own;
mod plan;
mod recovery;

use fastrand::Rng;

use crate::run::{Outcome, Run};

macro_rules! steps {
    ($($(#[$doc:meta])* $step:ident $case:literal $method:ident,)*) => {
        /// Something that the operators do.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Step {
            $($(#[$doc])* $step,)*
        }

        impl Step {
            /// Every step.
            pub const ALL: &[Self] = &[$(Self::$step),*];

            /// Its name among the cases of [`Coverage`](crate::Coverage).
            pub fn case(self) -> &'static str {
                match self {
                    $(Self::$step => $case,)*
                }
            }

            fn play(self, run: &mut Run<'_>, rng: &mut Rng) -> Outcome<bool> {
                match self {
                    $(Self::$step => run.$method(rng),)*
                }
            }
        }
    };
}

steps! {
    /// A node joins. It may start late, and from a late commit.
    Join "step_join" join,
    /// A node is removed, and stops once it says that it may.
    Leave "step_leave" leave,
    /// One joins and one leaves, in one change.
    Replace "step_replace" replace,
    /// All get new formulas.
    Formulas "step_formulas" hand_out_formulas,
    /// A setting changes.
    Settings "step_settings" change_settings,
    /// The coin gets a new key, and nothing else changes.
    CoinKey "step_coin_key" renew_coin,
    /// All approve a change and soon withdraw that. It may pass or not.
    Withdraw "step_withdraw" withdraw,
    /// A newcomer that nobody needs never starts. It gets its seat.
    Ghost "step_ghost" admit_ghost,
    /// One that the top tier would take in never starts. That change must not pass, nor block another.
    Stillborn "step_stillborn" outlast_stillborn,
    /// A node changes its address in each epoch, and is removed all the same.
    Outrun "step_outrun" catch_outrunner,
    /// A node changes its own formula.
    OwnFormula "step_own_formula" change_formula,
    /// Its address.
    OwnAddress "step_own_address" change_address,
    /// Its key.
    OwnKey "step_own_key" change_key,
    /// Two change their formulas at once, if possible in ways that are safe apart and unsafe together.
    Race "step_race" race,
    /// Several change their addresses or keys during a joint change.
    Crowd "step_crowd" crowd,
    /// Nodes ask for a formula that breaks intersection, alone or together. It must not pass.
    Inadmissible "step_inadmissible" break_intersection,
    /// A node is handed a formula that it has not approved. It follows, and consents late.
    HoldOut "step_hold_out" hold_out,
    /// A node is off for several changes, perhaps just after it has asked for a new key.
    Away "step_away" go_away,
    /// A node loses its log, and rejoins.
    LoseLog "step_lose_log" lose_log,
    /// It rejoins from a backup.
    RestoreLog "step_restore_log" restore_log,
    /// It rejoins with an empty log or a backup, while the old instance runs on.
    SecondInstance "step_second_instance" supplant,
    /// It is started a second time with an empty log, and without a rejoin. That one must never vote.
    SecondJoin "step_second_join" join_twice,
    /// A follower starts, from the first commit or a late one, and is given transactions to forward.
    Follower "step_follower" add_follower,
    /// A node of the top tier asks for a formula that is admissible, and weakens the network. It must not pass.
    Weaken "step_weaken" weaken,
    /// The network knows each leader beforehand, and keeps its vertex from all.
    LeakedCoin "step_leaked_coin" starve_leaders,
    /// All approve a newcomer that has a key which a node has rotated away. It must not pass.
    StolenKey "step_stolen_key" steal_key,
    /// Two nodes join in one change.
    Pair "step_pair" join_in_pairs,
    /// All approve two changes against one epoch. The second must not undo the first.
    Rivals "step_rivals" approve_rivals,
    /// Some nodes restart with a rejoin on whole logs, and then without.
    FlagLeftOn "step_flag_left_on" leave_flag_on,
    /// No vertex gets through for so long that each node with a transaction must say that it is stuck.
    Blackout "step_blackout" black_out,
    /// A node is started from a backup, with no flag. It must find that out, and be renewed.
    RollBack "step_roll_back" roll_back,
    /// The same while the original runs on. That keeps the seat.
    Twin "step_twin" start_twin,
    /// Some voters are lost for good. The others freeze, and go on with a plan.
    Force "step_force" lose_quorums,
}

impl Run<'_> {
    pub(crate) fn take(&mut self, step: Step, seed: u64) -> Outcome {
        self.tell(format!("{step:?} begins."));
        self.stir_up();
        let mut rng = Rng::with_seed(seed);
        let is_done = step.play(self, &mut rng)?;
        self.count(step.case(), is_done);
        // What is left is for hosts that nobody waits for.
        self.orders.clear();
        self.pause(rng.u64(..20))
    }

    /// Waits until the hosts that are promised anything have had their orders.
    fn deliver_orders(&mut self) -> Outcome {
        let is_told = |run: &Self, host| run.orders.iter().all(|order| order.0 != host);
        self.until(
            "all have reached the epoch in which the step began",
            |run| run.cast().promised_hosts().all(|host| is_told(run, host)),
        )
    }
}
