(** Two nodes with the same commits read the same from their DAGs, however much else those hold. *)

From Kith Require Export Acts.

Section Definitions.
Context {N : network}.

Lemma valid_strong v : valid v -> 2 <= round v -> any_quorum (strong v).
Proof. unfold valid. destruct (Nat.eqb_spec (round v) 1); sets; [lia|tauto]. Qed.

Lemma strong_edge v a : In a (strong v) -> In (round v - 1, a) (edges v).
Proof. unfold edges. auto using in_or_app, in_map. Qed.

Lemma edge_lower v e : valid v -> In e (edges v) -> fst e < round v.
Proof.
  unfold valid, edges. sets. intros [[_ Strong] Weak] [(a & <- & _)%in_map_iff|E].
  - simpl. destruct (Nat.eqb_spec (round v) 1); sets; lia.
  - apply all_iff with (a := e) in Weak; sets; [lia|easy].
Qed.

(** What reliable broadcast gives. *)
Class broadcast (certified : vertex -> Prop) : Prop := {
  one_per_slot : forall v w, certified v -> certified w -> slot_of v = slot_of w -> v = w;
  all_valid : forall v, certified v -> valid v }.

(** A DAG of certified vertices, in which what is not committed has its parents from the horizon on. *)
Record view (certified : vertex -> Prop) (g : list vertex) (l : log) : Prop := {
  view_certified : forall v, In v g -> certified v;
  view_closed : forall v e, In v g -> ~ has (committed l) (slot_of v) -> In e (edges v) ->
    horizon l <= fst e -> has g e;
  view_below : forall v, In v (committed l) -> round v <= last l }.

End Definitions.

#[global] Hint Extern 1 =>
  match goal with V : view ?C ?g _, H : In ?v ?g |- ?C ?v => exact (view_certified _ _ _ V v H) end : core.

Section Views.
Context {N : network}.

Definition present (g : list vertex) (r : nat) (s : list node) := forall a, In a s -> has g (r, a).

Lemma is_present_iff g l r : is_present g l r <-> present g r (anchors l r).
Proof. apply all_iff. Qed.

Lemma pick_in g r f v : In v (pick g r f) -> In v g /\ round v = r /\ f (author v).
Proof.
  intros (a & A & H)%in_flat_map.
  assert (V : In v (filter (fun v => same_slot (r, a) (slot_of v)) g)).
  { rewrite <- (firstn_skipn 1). auto using in_or_app. }
  sets. now destruct V as [? [= -> ->]].
Qed.

Lemma uncommitted C g l v : view C g l -> last l < round v -> ~ has (committed l) (slot_of v).
Proof. intros V L (u & U%(view_below _ _ _ V) & [=])%has_iff. lia. Qed.

Lemma strong_present C g l v r :
  view C g l -> In v g -> round v = S r -> last l <= r -> present g r (strong v).
Proof.
  intros V G R L a E%strong_edge. rewrite R, Nat.sub_1_r in E.
  apply (view_closed _ _ _ V v); auto; [apply (uncommitted C g); auto|unfold horizon; simpl]; lia.
Qed.

Lemma parents_present C g l r s : view C g l -> last l <= r -> present g r (parents g (S r) s).
Proof. intros V L a (v & (? & ? & _)%pick_in & ?)%in_flat_map. eapply strong_present; eauto. Qed.

Context {C : vertex -> Prop} {B : broadcast C}.

Lemma has_it g l v : view C g l -> C v -> has g (slot_of v) -> In v g.
Proof. intros V ? (w & ? & ?)%has_iff. rewrite <- (one_per_slot w v); auto. Qed.

Lemma lookup_is g l v : view C g l -> In v g ->
  firstn 1 (filter (fun u => same_slot (slot_of v) (slot_of u)) g) = [v].
Proof.
  intros V G. set (found := filter _ g).
  assert (H : forall u, In u found <-> In u g /\ slot_of v = slot_of u) by (intro; unfold found; now sets).
  destruct found as [|u ?]; [now destruct (proj2 (H v))|]. simpl. f_equal.
  destruct (proj1 (H u)); [now left|]. apply one_per_slot; eauto.
Qed.

Lemma in_pick g l (f : node -> bool) v : view C g l -> In v g -> f (author v) -> In v (pick g (round v) f).
Proof.
  intros V G W. apply in_flat_map. exists (author v). split.
  - generalize (all_valid v (view_certified _ _ _ V v G)). unfold valid. sets. tauto.
  - fold (slot_of v). rewrite (lookup_is g l); auto with datatypes.
Qed.

Variables (g h : list vertex) (l : log).
Hypotheses (G : view C g l) (H : view C h l).

Lemma pick_same r (f : node -> bool) : (forall a, f a -> has g (r, a) /\ has h (r, a)) -> pick g r f = pick h r f.
Proof.
  intro Both. unfold pick. rewrite !flat_map_concat_map. f_equal. apply map_ext_in.
  intros a [_ [(v & V & E)%has_iff (w & W & E')%has_iff]%Both]%filter_iff.
  assert (w = v) as -> by (apply one_per_slot; eauto; congruence).
  now rewrite <- E, !(lookup_is _ l).
Qed.

Lemma walk_same k : forall s best, present g (k + first l) s -> present h (k + first l) s ->
  walk_back g l k s best = walk_back h l k s best.
Proof.
  induction k as [|k IH]; intros s best P Q; [easy|]. cbn [walk_back].
  assert (L : last l <= k + first l) by (unfold first; lia).
  pose proof (parents_present _ _ _ _ s G L) as Pg. pose proof (parents_present _ _ _ _ s H L) as Ph.
  replace (parents h (S (k + first l)) s) with (parents g (S (k + first l)) s) in *
    by (unfold parents; f_equal; apply pick_same; intros a ?%mem_iff; auto).
  destruct (_ && _) eqn:E; [|auto]. apply and_iff in E as [_ ?%subset_iff]. apply IH; intros a ?; auto.
Qed.

Lemma history_same k : forall wanted,
  (forall e, In e wanted -> horizon l <= fst e -> has g e /\ has h e) ->
  new_history g l k wanted = new_history h l k wanted.
Proof.
  induction k as [|k IH]; intros wanted Both; [easy|]. cbn [new_history]. set (is_new := fun a => _ && _).
  assert (E : pick g (k + horizon l) is_new = pick h (k + horizon l) is_new).
  { apply pick_same. intros a [(e & ? & <-%same_slot_iff)%any_iff _]%and_iff. apply Both; simpl; [easy|lia]. }
  rewrite <- E. f_equal. apply IH. intros e [(v & V & ?)%in_flat_map|]%in_app_iff; [|auto].
  pose proof V as W. rewrite E in W. apply pick_in in V as (? & R & [_ New%not_iff]%and_iff), W as [? _].
  rewrite <- R in New. split; eapply view_closed; eauto.
Qed.

Theorem commit_same r :
  present g r (anchors l r) -> present h r (anchors l r) -> commit_at g l r = commit_at h l r.
Proof. intros. unfold commit_at. f_equal. apply history_same. intros e (a & <- & ?)%in_map_iff. auto. Qed.

(** ** What a commit delivers *)

Lemma history_in k : forall wanted v, In v (new_history g l k wanted) ->
  In v g /\ horizon l <= round v < k + horizon l /\ ~ has (committed l) (slot_of v).
Proof.
  induction k as [|k IH]; intros wanted v; [easy|]. cbn [new_history].
  intros [?%IH|(? & R & [_ New%not_iff]%and_iff)%pick_in]%in_app_iff; [|rewrite <- R in New]; intuition lia.
Qed.

Lemma history_whole k : forall wanted, (forall e, In e wanted -> horizon l <= fst e -> has g e) ->
  forall e, In e (flat_map edges (new_history g l k wanted) ++ wanted) ->
  horizon l <= fst e < k + horizon l -> has (new_history g l k wanted ++ committed l) e.
Proof.
  induction k as [|k IH]; intros wanted Here e E R; [lia|]. cbn [new_history] in *.
  set (is_new := fun a => _ && _) in *. set (fresh := pick g _ is_new) in *.
  rewrite flat_map_app, <- app_assoc in E. destruct (Nat.eq_dec (fst e) (k + horizon l)) as [Top|].
  - assert (W : In e wanted).
    { sets. destruct E as [(v & V%history_in & E)%in_flat_map|[(v & V%pick_in & E)%in_flat_map|]]; auto;
        (apply edge_lower in E; [lia|apply all_valid, (view_certified _ _ _ G), V]). }
    destruct (has (committed l) e) eqn:Old; [revert Old; apply has_incl; auto with datatypes|].
    destruct (proj1 (has_iff g e)) as (v & V & <-); [now apply Here|]. apply has_iff. exists v. sets.
    split; [left; right|easy]. unfold fresh, is_new. rewrite <- Top. apply (in_pick g l); auto.
    apply and_iff. split; [apply any_iff; exists (slot_of v); now sets|now apply negb_true_iff].
  - eapply has_incl; [|apply (IH (flat_map edges fresh ++ wanted)); [|exact E|lia]]; [intro; sets; tauto|].
    intros d [(v & (? & Q & [_ New%not_iff]%and_iff)%pick_in & ?)%in_flat_map|]%in_app_iff; [|auto].
    rewrite <- Q in New. eapply view_closed; eauto.
Qed.

End Views.
