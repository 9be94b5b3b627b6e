(** Reliable broadcast: the members accept at most one vertex for each slot. *)

From Kith Require Export Views.

Section Broadcast.
Context {N : network} {F : faults} {A : assumptions}.

(** Every way in which a member comes to accept a vertex goes back to this. *)
Definition certified (t : trace) (v : vertex) := exists m, In m members /\ quorum m (voters t Echo v).

Lemma certified_later past t v : incl past t -> certified past v -> certified t v.
Proof.
  intros I (m & M & Q). exists m. split; [easy|]. apply (quorum_incl _ _ _ Q). intro. rewrite !voters_iff. auto.
Qed.

Lemma unanimous_certified t v : unanimous t v -> certified t v.
Proof.
  intros All%subset_iff.
  destruct (self_sufficient_holds_quorum is_admissible _ _ members_closed (proj1 top_is_tier)) as (m & M & _ & Q).
  exists m. eauto using quorum_incl.
Qed.

Lemma certified_proposed t v : is_run t -> certified t v -> valid v /\ In (author v, Does Propose v) t.
Proof.
  intros R (p & _ & Q). destruct (quorum_meets_closed is_admissible _ _ _ members_closed Q) as (m & M & E%voters_iff).
  destruct (grounds t m _ R M E) as (past & _ & _ & I & [? ?%mem_iff%voters_iff]%and_iff). auto.
Qed.

Lemma run_broadcast t : is_run t -> broadcast (certified t).
Proof.
  intro R. split; [|intros v V; now apply (certified_proposed t)].
  intros v w (p & P & V) (q & Q & W).
  destruct (members_safe p q _ _ P Q V W) as (a & ? & ?%voters_iff & ?%voters_iff).
  apply (only_once t a Echo); auto.
Qed.

Lemma commit_in_dag g l r v : In v (vertices (commit_at g l r)) -> In v g.
Proof. apply history_in. Qed.

Theorem accepted_certified : forall t, is_run t ->
  forall p x v, In p members -> In (p, x) t -> In v (accepted x) -> certified t v.
Proof.
  refine (run_ind _ _). intros t R IH p x v P X V.
  destruct (grounds t p x R P X) as (past & Rp & L & I & May).
  apply (certified_later past t v I). specialize (IH past Rp L). clear t R X L I.
  assert (Log : In v (committed (log_of past p)) -> certified past v).
  { destruct (log_of_in past p) as [->|(how & H)]; [easy|]. apply (IH p _ v P H). }
  assert (Readies : (exists m, In m members /\ In m (voters past Ready v)) -> certified past v).
  { intros (m & M & H%voters_iff). apply (IH m _ v M H). now left. }
  assert (Dag : In v (dag past p) -> certified past v).
  { unfold dag. sets. intros [[H%done_iff|] _]; [apply (IH p _ v P H); now left|auto]. }
  pose proof (proj2 members_closed p P) as Closed.
  destruct x as [[] u|how [|c l]|]; try easy; cbn [member_may] in May; sets.
  - destruct V as [->|[]]. destruct May as [[[Q|]|K]|]; auto using unanimous_certified; [now exists p|].
    destruct (kernel_meets _ _ _ K Closed) as (m & ? & ?). eauto.
  - destruct V as [->|[]]. destruct May as [[Q|] _]; auto using unanimous_certified.
    apply Readies, (quorum_meets_closed is_admissible _ _ _ members_closed Q).
  - destruct May as [[-> _] May]. pose proof V as [New|]%in_app_iff; [|auto]. destruct how; simpl in May.
    + destruct (next_commit _ _ _); [|easy]. sets. subst c. exact (Dag (commit_in_dag _ _ _ _ New)).
    + sets. destruct May as [_ ->]. exact (Dag (commit_in_dag _ _ _ _ New)).
    + destruct (kernel_meets _ _ _ May Closed) as (m & (how & H)%vouchers_in & M). apply (IH m _ v M H V).
Qed.

End Broadcast.
