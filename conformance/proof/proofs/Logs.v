(** Each member's DAG is a view, however much it has forgotten, and its log is the commit rule's. *)

From Kith Require Export Anchors Broadcast.

Section Logs.
Context {N : network} {F : faults} {A : assumptions}.

(** Each commit is what the rule gives on some view. *)
Inductive by_rule (C : vertex -> Prop) : log -> Prop :=
| no_commit : by_rule C []
| one_more g c l : by_rule C l -> view C g l -> decides (C := C) l g c -> by_rule C (c :: l).

Lemma by_rule_below C l : by_rule C l -> forall v, In v (committed l) -> C v /\ round v <= last l.
Proof.
  induction 1 as [|g c l _ IH G (r & -> & L & _)%decides_anchor]; [easy| |easy]. unfold first in L.
  intros v [(V & ? & _)%history_in|[]%IH]%in_app_iff; (split; [eauto|cbn [last anchor commit_at]; lia]).
Qed.

Definition known (t : trace) (p : node) := done t p Insert ++ committed (log_of t p).

Lemma act_keeps t q x p : In p members -> allowed t q x -> let t' := (q, x) :: t in
  incl (known t p) (known t' p) /\ last (log_of t p) <= last (log_of t' p) /\
  floor t p <= floor t' p <= max (floor t p) (horizon (log_of t p)).
Proof.
  intros P [_ May]%allowed_iff. unfold known, done, log_of, floor, own. cbn [flat_map fst snd].
  destruct (Nat.eqb_spec q p) as [->|]; [specialize (May P)|simpl; split; [easy|lia]].
  destruct x as [w v|how [|c l]|r]; try easy; cbn [member_may] in May.
  - split; [intro; sets; tauto|simpl; lia].
  - sets. destruct May as [[-> ?] _]. unfold log_of, own in *. split; [intro; simpl; sets; tauto|simpl; lia].
  - sets. unfold log_of, own in *. simpl. unfold list_max. split; [easy|lia].
Qed.

Lemma dag_closed t p : is_run t -> In p members ->
  floor t p <= horizon (log_of t p) /\
  forall v e, In (p, Does Insert v) t -> In e (edges v) -> fst e < floor t p \/ has (known t p) e.
Proof.
  intros R P. induction t as [|[q x] t IH]; [easy|]. apply and_iff in R as [May [Floor Closed]%IH].
  destruct (act_keeps t q x p P May) as (I & ? & ?). split; [unfold horizon in *; lia|]. intros v e V E.
  enough (fst e < floor t p \/ has (known t p) e) as [|]; [left; lia|eauto using has_incl|].
  destruct V as [[= -> ->]|]; [|eauto]. apply allowed_iff in May as [_ May].
  apply May, and_iff, proj2, all_iff with (a := e) in P; [|easy]. sets. destruct P as [|Has]; [auto|right].
  revert Has. apply has_incl, incl_filter.
Qed.

Lemma dag_view t past p : is_run past -> incl past t -> In p members ->
  by_rule (certified t) (log_of past p) -> view (certified t) (dag past p) (log_of past p).
Proof.
  intros R I P Log. destruct (dag_closed past p R P) as [Floor Closed]. split; [| |now apply (by_rule_below _ _ Log)].
  - unfold dag. intro v. sets. intros [[V%done_iff|] _]; [|now apply (by_rule_below _ _ Log)].
    apply (certified_later past t v I), (accepted_certified past R p _ v P V). now left.
  - unfold dag. intros v e V New E H. sets.
    destruct V as [[V%done_iff|] _]; [|destruct New; apply has_iff; eauto].
    destruct (Closed v e V E) as [|(u & U & <-)%has_iff]; [lia|]. apply has_iff. exists u.
    rewrite filter_iff, le_iff. simpl in H. repeat split; [easy|lia].
Qed.

Lemma shortcut_backed t past p g l : is_run t -> incl past t -> In p members ->
  shortcut g l p (received past) -> front_backed (C := certified t) l /\ is_anchor l (first l) /\ is_present g l (first l).
Proof.
  unfold shortcut. intros R I P S. sets. destruct S as [[[Fast ?] ?] Q]. repeat split; auto.
  exists p. eexists. split; [easy|]. split; [exact Q|].
  intros v [_ V]%(certified_proposed t v R) Rv (u & E & U)%in_map_iff Correct. sets.
  destruct U as (U%received_in%I & Ru & ?). rewrite E in U.
  rewrite (only_once t (author v) Propose v u); auto. unfold slot_of. congruence.
Qed.

Theorem logs_by_rule t : is_run t -> forall p how l, In p members -> In (p, Commits how l) t -> by_rule (certified t) l.
Proof.
  intro R. enough (H : forall s, is_run s -> incl s t ->
    forall p how l, In p members -> In (p, Commits how l) s -> by_rule (certified t) l) by now apply H.
  refine (run_ind _ _). intros s Rs IH Is p how l P X.
  destruct (grounds s p _ Rs P X) as (past & Rp & L & I & May).
  apply incl_tran with (n := t) in I; [|easy]. specialize (IH past Rp L I).
  assert (Log : by_rule (certified t) (log_of past p)).
  { destruct (log_of_in past p) as [->|(? & ?)]; [constructor|eauto]. }
  pose proof (dag_view t past p Rp I P Log) as View.
  destruct l as [|c l]; [easy|]. cbn [member_may] in May. sets. destruct May as [[-> _] May].
  destruct how as [span| |]; simpl in May.
  - destruct (next_commit _ _ _) as [r|] eqn:E; [|easy]. sets. apply (one_more _ _ _ _ Log View). left. eauto.
  - sets. destruct May as [S%(shortcut_backed t) ->]; auto. apply (one_more _ _ _ _ Log View). right. tauto.
  - destruct (kernel_meets _ _ _ May (proj2 members_closed p P)) as (m & (? & ?)%vouchers_in & ?). eauto.
Qed.

Corollary log_of_by_rule t p : is_run t -> In p members -> by_rule (certified t) (log_of t p).
Proof. intros R P. destruct (log_of_in t p) as [->|(? & ?)]; [constructor|eauto using logs_by_rule]. Qed.

End Logs.
