(** Total order: the rule gives one log of each length. *)

From Kith Require Export Rejoin.

Section Order.
Context {N : network} {F : faults} {A : assumptions}.
Variable t : trace.
Hypothesis R : is_run t.

Lemma one_log l : by_rule (certified t) l -> forall m, by_rule (certified t) m -> length l = length m -> l = m.
Proof.
  induction 1 as [|g c l _ IH G D]; intros m [|h d m' M H E] L; try easy.
  assert (l = m') as <- by auto. f_equal. pose proof (run_broadcast t R).
  apply (decisions_agree l (fun Fast => rests_on_member Fast t R) g h); auto.
Qed.

Lemma logs_extend l m : by_rule (certified t) l -> by_rule (certified t) m ->
  length l <= length m -> exists later, m = later ++ l.
Proof.
  intros L M Shorter. exists (firstn (length m - length l) m).
  rewrite <- (firstn_skipn (length m - length l) m) at 1. f_equal.
  apply one_log; [|easy|rewrite skipn_length; lia].
  generalize (length m - length l). clear Shorter. induction M; intros [|n]; simpl; eauto using no_commit, one_more.
Qed.

End Order.
