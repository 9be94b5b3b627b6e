(** Reading a run: who has done what, and on which grounds. *)

From Kith Require Export Quorums Protocol.

Lemma yes_iff {P} (answer : {P} + {~ P}) : yes answer <-> P.
Proof. destruct answer; simpl; now split. Qed.
#[global] Hint Rewrite @yes_iff : sets.

Lemma voters_iff t what v p : In p (voters t what v) <-> In (p, Does what v) t.
Proof.
  unfold voters. rewrite in_map_iff. split.
  - intros ([q []] & <- & [H E]%filter_iff); try easy. simpl in E. sets. now destruct E as [<- <-].
  - exists (p, Does what v). rewrite filter_iff. simpl. now sets.
Qed.

Lemma vouchers_in t l p : In p (vouchers t l) -> exists how, In (p, Commits how l) t.
Proof.
  intros ([q []] & <- & [H E]%filter_iff)%in_map_iff; try easy. simpl in E. sets. subst. eauto.
Qed.

Lemma received_in t v : In v (received t) -> In (author v, Does Propose v) t.
Proof.
  intros ([p [[] u| |]] & H & E)%in_flat_map; try easy.
  destruct (Nat.eqb_spec p (author u)); [|easy]. destruct E as [<-|[]]. now subst.
Qed.

Lemma own_iff {A} t p (read : act -> list A) a :
  In a (own t p read) <-> exists x, In (p, x) t /\ In a (read x).
Proof.
  unfold own. rewrite in_flat_map. split.
  - intros ([q x] & H & E). simpl in E. destruct (Nat.eqb_spec q p); [subst; eauto|easy].
  - intros (x & H & E). exists (p, x). simpl. now rewrite Nat.eqb_refl.
Qed.

Lemma done_iff t p what v : In v (done t p what) <-> In (p, Does what v) t.
Proof.
  unfold done. rewrite own_iff. split.
  - intros ([w u| |] & H & E); try easy. destruct (verb_eq w what) as [->|]; [|easy].
    now destruct E as [<-|[]].
  - exists (Does what v). destruct (verb_eq what what); [auto with datatypes|easy].
Qed.

Lemma log_of_in t p : log_of t p = [] \/ exists how, In (p, Commits how (log_of t p)) t.
Proof.
  unfold log_of. destruct (own _ _ _) as [|l ?] eqn:E; [auto|right]. simpl.
  assert (H : In l (l :: l0)) by now left. rewrite <- E in H.
  apply own_iff in H as ([] & ? & H); try easy. destruct H as [<-|[]]. eauto.
Qed.

Section Acts.
Context {N : network} {F : faults}.

Lemma allowed_iff t p x :
  allowed t p x <-> (In p correct -> correct_may t p x) /\ (In p members -> member_may t p x).
Proof.
  unfold allowed. sets. rewrite <- !mem_iff. unfold is_true. rewrite implb_true_iff.
  destruct (mem members p); intuition easy.
Qed.

(** To prove a thing of a run, assume it of the shorter runs. *)
Lemma run_ind (P : trace -> Prop) :
  (forall t, is_run t -> (forall s, is_run s -> length s < length t -> P s) -> P t) ->
  forall t, is_run t -> P t.
Proof. intros Step t. induction t using (induction_ltof1 _ (@length _)). auto. Qed.

Lemma grounds t p x : is_run t -> In p members -> In (p, x) t ->
  exists past, is_run past /\ length past < length t /\ incl past t /\ member_may past p x.
Proof.
  intros R M. induction t as [|[q y] t IH]; [easy|]. apply and_iff in R as [[_ May]%allowed_iff R].
  intros [[= -> ->]|(past & ? & ? & ? & ?)%(IH R)]; [exists t|exists past]; simpl; auto 7 with datatypes.
Qed.

(** A correct node proposes one vertex for a slot, and echoes one. *)
Lemma only_once t p what v w : is_run t -> In p correct -> what = Propose \/ what = Echo ->
  In (p, Does what v) t -> In (p, Does what w) t -> slot_of v = slot_of w -> v = w.
Proof.
  intros R C What. induction t as [|[q x] t IH]; [easy|]. apply and_iff in R as [[May _]%allowed_iff R].
  assert (New : forall a b, (q, x) = (p, Does what a) -> In (p, Does what b) t -> slot_of a <> slot_of b).
  { intros a b [= -> ->] B%done_iff E. specialize (May C).
    destruct What as [-> | ->]; simpl in May; sets; rewrite has_iff in May; firstorder. }
  intros [V|V] [W|W] E; [congruence|destruct (New v w)|destruct (New w v)|]; auto.
Qed.

End Acts.
