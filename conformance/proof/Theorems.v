(** What is proved. To trust it, read this file and [model/]: Coq checks the rest. *)

From Kith Require Import Order Clocks Settings.

(** * Self-sufficient sets *)

Section SelfSufficient.
Context {T : trust}.

Theorem sinks_form_a_tier top : well_formed -> (forall p, In p top <-> in_sink p) -> is_tier top.
Proof. exact (sinks_are_a_tier top). Qed.

Theorem the_test_is_exact s : holds_self_sufficient s <-> exists part, self_sufficient part /\ incl part s.
Proof. exact (holds_self_sufficient_iff s). Qed.

Variable closed : list node.
Hypotheses (Admissible : admissible) (Closed : self_sufficient closed).

Theorem a_quorum_holds_a_member p s : quorum p s -> exists m, In m closed /\ In m s.
Proof. now apply quorum_meets_closed. Qed.

Theorem a_self_sufficient_set_holds_a_members_quorum s :
  self_sufficient s -> exists m, In m closed /\ In m s /\ quorum m s.
Proof. now apply self_sufficient_holds_quorum. Qed.

Theorem a_closed_set_has_a_closed_part_in_the_top_tier :
  is_tier top_tier -> self_sufficient (inter closed top_tier).
Proof. intro. now apply closed_part_of_tier. Qed.

Theorem a_closed_set_is_a_kernel_of_every_node p : kernel p closed.
Proof.
  apply not_iff. intros (m & ? & [_ []]%without_iff)%a_quorum_holds_a_member. assumption.
Qed.

(** * Time, where [closed] holds only nodes whose clocks are right *)

Theorem time_never_goes_back c l : time l <= time (c :: l).
Proof. apply Nat.le_max_l. Qed.

Theorem time_moves_only_with_a_members_quorum c l : time (c :: l) = time l \/
  exists m s, In m closed /\ In m s /\ quorum m s /\ forall a, In a s -> time (c :: l) <= reading (c :: l) a.
Proof. now apply time_reached. Qed.

Theorem time_is_not_ahead now l :
  (forall v, In v (committed l) -> In (author v) closed -> clock v <= now) -> time l <= now.
Proof. now apply time_not_ahead. Qed.

Theorem time_is_not_behind c l : is_tier top_tier -> exists m, In m closed /\ reading (c :: l) m <= time (c :: l).
Proof. intro. now apply time_not_behind. Qed.

End SelfSufficient.

(** * Every run, with any list of anchors *)

Section Runs.
Context {N : network} {F : faults} {A : assumptions}.
Variables (t : trace) (p q : node).
Hypotheses (Run : is_run t) (P : In p members) (Q : In q members).

Theorem broadcast_is_consistent x y v w :
  In (p, x) t -> In v (accepted x) -> In (q, y) t -> In w (accepted y) -> slot_of v = slot_of w -> v = w.
Proof. intros X V Y W. apply (run_broadcast t Run); [apply (accepted_certified t Run p x)|apply (accepted_certified t Run q y)]; easy. Qed.

Theorem broadcast_is_authentic x v :
  In (p, x) t -> In v (accepted x) -> valid v /\ In (author v, Does Propose v) t.
Proof. intros X V. now apply certified_proposed, (accepted_certified t Run p x). Qed.

(** Of any two logs that members have ever had, one extends the other. *)
Theorem total_order how how' l m : In (p, Commits how l) t -> In (q, Commits how' m) t ->
  length l <= length m -> exists later, m = later ++ l.
Proof. intros L M. apply (logs_extend t Run); [apply (logs_by_rule t Run p how)|apply (logs_by_rule t Run q how')]; easy. Qed.

(** What a quorum of any node, even a faulty one, says that it has committed is on that order. *)
Theorem a_quorum_vouches_only_for_the_order anyone l how m :
  quorum anyone (vouchers t l) -> In (q, Commits how m) t ->
  (exists later, m = later ++ l) \/ (exists later, l = later ++ m).
Proof.
  intros (a & A' & (how' & L)%vouchers_in)%(quorum_meets_closed is_admissible _ _ _ members_closed) M.
  apply (logs_by_rule t Run) in L, M; try assumption.
  destruct (Nat.le_ge_cases (length l) (length m)); [left|right]; now apply (logs_extend t Run).
Qed.

Theorem the_horizon_is_the_same_everywhere :
  length (log_of t p) = length (log_of t q) -> horizon (log_of t p) = horizon (log_of t q).
Proof. intro. f_equal. apply (one_log t Run); auto using log_of_by_rule. Qed.

Theorem a_commit_is_new_and_above_the_horizon how c l v :
  In (p, Commits how (c :: l)) t -> In v (vertices c) ->
  horizon l <= round v <= anchor c /\ ~ has (committed l) (slot_of v).
Proof.
  intros Log%(logs_by_rule t Run p _ _ P). inversion Log as [|g ? ? _ G D]; subst.
  apply decides_anchor in D as (r & -> & _); [|easy]. intros (_ & ? & ?)%history_in. cbn [anchor commit_at]. split; [lia|easy].
Qed.

End Runs.

(** * Kith's own lists, on its own top tier, with any coin *)

Theorem kith_has_total_order (T : trust) (F : faults) coin pairs horizon_rounds :
  well_formed -> admissible -> (forall p, In p top_tier <-> in_sink p) -> 1 <= horizon_rounds ->
  incl members correct -> self_sufficient members -> safe correct members ->
  forall t, is_run (N := kith coin pairs horizon_rounds) t ->
  forall p q how how' l m, In p members -> In q members ->
  In (p, Commits how l) t -> In (q, Commits how' m) t -> length l <= length m -> exists later, m = later ++ l.
Proof.
  intros W ? Top%(sinks_are_a_tier _ W) H ? ? ? t Run p q how how' l m P Q.
  assert (Sound : sound_setting) by (unfold sound_setting; auto).
  exact (total_order (A := kith_meets_assumptions coin pairs _ Sound H) t p q Run P Q how how' l m).
Qed.
