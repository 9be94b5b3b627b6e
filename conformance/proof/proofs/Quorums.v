(** Quorums, kernels, self-sufficient sets and the top tier. *)

From Kith Require Export Sets.

Lemma satisfies_named s t : forall f,
  (forall a, In a (names f) -> In a s -> In a t) -> satisfies s f -> satisfies t f.
Proof.
  fix IH 1. intros [a|k entries] H; simpl in *; sets; [auto|].
  enough (length (filter (satisfies s) entries) <= length (filter (satisfies t) entries)) by lia.
  induction entries as [|f entries IHe]; simpl in *; [lia|].
  setoid_rewrite in_app_iff in H. specialize (IHe ltac:(auto)). specialize (IH f ltac:(auto)).
  destruct (satisfies s f); [rewrite IH by easy|destruct (satisfies t f)]; simpl; lia.
Qed.

Section Quorums.
Context {T : trust}.

Lemma quorum_incl p s t : quorum p s -> incl s t -> quorum p t.
Proof. intros H I. revert H. apply satisfies_named. auto. Qed.

Lemma quorum_node p s : quorum p s -> In p nodes.
Proof.
  unfold nodes, quorum, formula_of. sets. destruct (le_lt_dec (length formulas) p); [|lia].
  now rewrite nth_overflow.
Qed.

Lemma kernel_meets p k s : kernel p k -> quorum p s -> exists a, In a k /\ In a s.
Proof.
  intros K Q. destruct (inter k s) as [|a ?] eqn:E; [|exists a; rewrite <- inter_iff, E; now left].
  apply not_iff in K. destruct K. revert Q. apply satisfies_named. intros a ? ?. sets.
  split; [easy|]. intro. change (In a []). rewrite <- E. now sets.
Qed.

(** ** The test for a self-sufficient part is exact *)

Lemma shrink_settled n s : filter (fun p => quorum p s) s = s -> shrink n s = s.
Proof. intro E. induction n; simpl; congruence. Qed.

Lemma shrink_sound n : forall s, length s <= n ->
  forall p, In p (shrink n s) -> In p s /\ quorum p (shrink n s).
Proof.
  induction n as [|n IH]; intros s L p; [destruct s; easy|].
  destruct (filter_shortens (fun p => quorum p s) s) as [E|E].
  - rewrite shrink_settled by easy. rewrite <- E at 1. now sets.
  - intro H. apply IH in H; [now sets | lia].
Qed.

Lemma shrink_complete part n : self_sufficient part -> forall s, incl part s -> incl part (shrink n s).
Proof.
  intros [_ Q]. induction n as [|n IH]; intros s I; [easy|].
  apply IH. intros p H. sets. eauto using quorum_incl.
Qed.

Theorem holds_self_sufficient_iff s :
  holds_self_sufficient s <-> exists part, self_sufficient part /\ incl part s.
Proof.
  unfold holds_self_sufficient. rewrite inhabited_iff. split.
  - intros (a & H). pose proof (shrink_sound _ s (le_n _)) as S. exists (shrink (length s) s).
    repeat split; [intro E; now rewrite E in H | apply S | intro; apply S]; easy.
  - intros ([|a part] & S & I); [now destruct S|]. exists a. eapply shrink_complete; eauto. now left.
Qed.

(** ** The sink components are a tier *)

Lemma depends_trans p q r : depends p q -> depends q r -> depends p r.
Proof. induction 2; eauto using on_itself, on_named. Qed.

Theorem sinks_are_a_tier top : well_formed -> (forall p, In p top <-> in_sink p) -> is_tier top.
Proof.
  intros [Some W] Top.
  assert (Stay : forall p q, In p nodes -> depends p q -> In q nodes).
  { induction 2; [easy|]. now apply (W q). }
  assert (Closed : forall p, In p top -> incl (named p) top).
  { intros p [P Sink]%Top q Q. assert (D : depends p q) by eauto using on_itself, on_named.
    apply Top. split; [eauto|]. intros (r & There & Back).
    apply Sink. exists r. split; [|intro]; eauto using depends_trans. }
  repeat split; [| |easy].
  - (* Without a sink, each step down leaves a node behind for good. *)
    intros ->.
    assert (Down : forall n s p, length s < n -> In p nodes -> ~ forall q, depends p q -> In q s).
    { induction n as [|n IH]; intros s p L P All; [lia|].
      apply (Top p). split; [easy|]. intros (q & There & Back).
      apply (IH (remove Nat.eq_dec p s) q); [|eauto|].
      - pose proof (remove_length_lt Nat.eq_dec s p (All _ (on_itself p))). lia.
      - intros r D. apply in_in_remove; [congruence | eauto using depends_trans]. }
    assert (In (hd 0 nodes) nodes) by (destruct nodes; [easy | now left]).
    eapply (Down _ nodes); eauto.
  - intros p P. apply quorum_incl with (named p); [apply W, Top|apply Closed]; easy.
Qed.

(** ** What admissibility gives *)

Hypothesis A : admissible.

Theorem quorum_meets_closed closed p s :
  self_sufficient closed -> quorum p s -> exists m, In m closed /\ In m s.
Proof. intros [Some Q] H. destruct closed as [|m ?]; [easy|]. apply (A m p); auto with datatypes. Qed.

Theorem self_sufficient_holds_quorum closed s :
  self_sufficient closed -> self_sufficient s -> exists m, In m closed /\ In m s /\ quorum m s.
Proof.
  intros C [Some Q]. destruct s as [|p s]; [easy|].
  destruct (quorum_meets_closed closed p (p :: s)) as (m & ? & ?); eauto with datatypes.
Qed.

Lemma any_quorums_meet s t : any_quorum s -> any_quorum t -> exists a, In a s /\ In a t.
Proof. intros (p & _ & P)%any_iff (q & _ & Q)%any_iff. eauto. Qed.

(** Each closed set holds a closed part of the top tier. *)
Theorem closed_part_of_tier closed top :
  is_tier top -> self_sufficient closed -> self_sufficient (inter closed top).
Proof.
  intros [Top Names] C. split.
  - destruct (self_sufficient_holds_quorum closed top) as (m & ? & ? & _); auto.
    intro E. change (In m []). rewrite <- E. now sets.
  - intros p [P ?]%inter_iff. generalize (proj2 C p P). apply satisfies_named.
    intros q ? ?. sets. split; [|apply (Names p)]; easy.
Qed.

End Quorums.
