(** Two nodes with the same commits pick the same next anchor.

    An anchor is _unavoidable_ when each vertex of each later anchor reaches it. Support makes it so,
    and so does the shortcut. A walk back from any later anchor then passes it. *)

From Kith Require Export Views.

Section Anchors.
Context {N : network} {F : faults} {A : assumptions} {C : vertex -> Prop} {B : broadcast C}.
Variable l : log.

(** The vertex of [a] in round [k + r] has a path of strong edges to that of [b] in round [r]. *)
Fixpoint reaches (r k : nat) (a b : node) : Prop :=
  match k with
  | 0 => a = b
  | S k => exists v p, C v /\ slot_of v = (S k + r, a) /\ In p (strong v) /\ reaches r k p b
  end.

Definition all_reach (r k : nat) := forall g a b,
  view C g l -> has g (k + r, a) -> In b (anchors l r) -> reaches r k a b.

Definition unavoidable (r : nat) := forall k, is_anchor l (S k + r) -> all_reach r (S k).

Lemma all_reach_later r j k : first l <= r -> j <= k -> all_reach r j -> all_reach r k.
Proof.
  unfold first. intros L. induction 1 as [|k _ IH]; [easy|]. intros J g a b G (v & V & E)%has_iff Hb.
  assert (R : round v = S k + r) by now injection E. pose proof (view_certified _ _ _ G v V) as Cv.
  assert (Q : any_quorum (strong v)) by (apply valid_strong; [now apply all_valid|lia]).
  destruct (any_quorums_meet is_admissible _ _ Q Q) as (p & P & _). exists v, p. repeat split; auto.
  apply (IH J g); auto. eapply strong_present; eauto. lia.
Qed.

Lemma reached_present g r : view C g l -> first l <= r ->
  forall k a b, has g (k + r, a) -> reaches r k a b -> has g (r, b).
Proof.
  unfold first. intros G L. induction k as [|k IH]; intros a b Ha; [now intros <-|].
  intros (v & p & Cv & E & Hp & Path). rewrite <- E in Ha. apply (has_it g l v G Cv) in Ha.
  apply (IH p); [|easy]. injection E as R _. eapply strong_present; eauto. lia.
Qed.

(** ** The direct rule *)

Lemma descend_reaches g r b : view C g l ->
  forall k s, In b (descend g r k s) -> exists a, In a s /\ reaches r k a b.
Proof.
  intros G. induction k as [|k IH]; intros s; [simpl; eauto|].
  intros (p & (v & (V & R & S%mem_iff)%pick_in & P)%in_flat_map & Path)%IH.
  exists (author v). split; [easy|]. exists v, p. rewrite <- R. eauto.
Qed.

Lemma support_is_unavoidable g r j : view C g l -> first l <= r -> supported_in g l r j -> unavoidable r.
Proof.
  intros G L [Gap%not_iff Support]%and_iff k Later. apply (all_reach_later r (S j)); [easy| |].
  - destruct (le_lt_dec j k); [lia|]. destruct Gap. apply any_iff. exists (S k + r). sets. split; [lia|easy].
  - intros h a b H (v & V & E)%has_iff Hb. pose proof (view_certified _ _ _ H v V) as Cv.
    assert (Q : any_quorum (strong v)) by (apply valid_strong; [now apply all_valid|injection E; unfold first in L; lia]).
    destruct (any_quorums_meet is_admissible _ _ Q Support) as (p & P & [_ Whole%subset_iff]%filter_iff).
    destruct (descend_reaches g r b G j [p]) as (? & [<-|[]] & ?); [auto|]. now exists v, p.
Qed.

(** ** The shortcut *)

(** A member's quorum has vertices that point at all of the front, as far as its nodes are correct. *)
Definition front_backed := fast_lane /\ exists m s, In m members /\ quorum m s /\
  forall v, C v -> round v = S (first l) -> In (author v) s -> In (author v) correct ->
  incl (anchors l (first l)) (strong v).

(** Proved of every run in [Order.v], for rejoining too. *)
Hypothesis members_rest_on_members : fast_lane -> forall v, C v -> In (author v) members -> 2 <= round v ->
  exists m, In m members /\ quorum m (strong v).

Lemma shortcut_is_unavoidable : front_backed -> unavoidable (first l).
Proof.
  intros (Fast & m & s & M & Q & Points) k Later.
  apply (all_reach_later _ 3); [easy|eapply gap_after_front; eauto|].
  intros g a b G (w & W & E)%has_iff Hb. assert (Rw : round w = 3 + first l) by now injection E.
  (* [w] has a member's vertex [v] among its parents. *)
  pose proof (view_certified _ _ _ G w W) as Cw.
  destruct (proj1 (any_iff _ _) (valid_strong w (all_valid w Cw) ltac:(lia))) as (p & _ & Qw).
  destruct (quorum_meets_closed is_admissible _ _ _ members_closed Qw) as (x & X & Wx).
  destruct (proj1 (has_iff g (2 + first l, x))) as (v & V & Ev).
  { eapply strong_present; eauto. unfold first. lia. }
  (* The parents of [v] share a correct node with the shortcut's quorum. *)
  injection Ev as Rv <-. pose proof (view_certified _ _ _ G v V) as Cv.
  destruct (members_rest_on_members Fast v Cv X ltac:(lia)) as (m' & M' & Qv).
  destruct (members_safe m m' _ _ M M' Q Qv) as (y & Y & Sy & Vy).
  destruct (proj1 (has_iff g (1 + first l, y))) as (u & U%(view_certified _ _ _ G) & [= Ru <-]).
  { eapply strong_present; eauto. unfold first. lia. }
  exists w, (author v). repeat split; auto.
  exists v, (author u). repeat split; auto; [unfold slot_of; now rewrite Rv|].
  exists u, b. repeat split; auto; [unfold slot_of; now rewrite Ru|now apply Points].
Qed.

(** ** The walk back *)

Section Walk.
Variable g : list vertex.
Hypothesis G : view C g l.

Lemma below_present k s : present g (k + first l) (parents g (S (k + first l)) s).
Proof. eapply parents_present; eauto. unfold first. lia. Qed.

Lemma walk_passes j : is_anchor l (j + first l) -> unavoidable (j + first l) ->
  forall k s best, present g (S k + j + first l) s ->
  (forall b, In b (anchors l (j + first l)) -> exists a, In a s /\ reaches (j + first l) (S k) a b) ->
  walk_back g l (S (k + j)) s best = walk_from g l j.
Proof.
  intros Anchor U. set (r := j + first l) in *.
  assert (Step : forall k s b a, present g (S k + r) s -> In a s -> reaches r (S k) a b ->
    exists p, In p (parents g (S k + r) s) /\ reaches r k p b).
  { intros k s b a P Ha (v & p & Cv & E & Hp & Path). exists p. split; [|easy].
    apply P in Ha as V. rewrite <- E in V. apply (has_it g l v G Cv) in V.
    apply in_flat_map. exists v. injection E as R <-. simpl. rewrite <- R.
    split; [apply (in_pick g l)|]; now sets. }
  induction k as [|k IH]; intros s best P Reach; rewrite <- Nat.add_assoc in P; fold r in P.
  - cbn [walk_back Nat.add]. fold r. rewrite Anchor, (proj2 (subset_iff _ _)); [easy|].
    intros b (a & Ha & Path)%Reach. now destruct (Step 0 s b a P Ha Path) as (p & ? & <-).
  - pose proof (below_present (S k + j) s) as Below.
    change (walk_back g l (S (S k + j)) s best) with
      (let up := S k + j + first l in let below := parents g (S up) s in
       if is_anchor l up && subset (anchors l up) below
       then walk_back g l (S (k + j)) (anchors l up) up else walk_back g l (S (k + j)) below best).
    cbv zeta. rewrite <- Nat.add_assoc in *. fold r in Below |- *. destruct (_ && _) eqn:E.
    + apply and_iff in E as [Later I%subset_iff]. apply IH; [intros a ?; auto|]. intros b Hb.
      destruct (proj1 (inhabited_iff _) Later) as (a & Ha). exists a. split; [|apply (U k Later g)]; auto.
    + apply IH; [easy|]. intros b (a & Ha & Path)%Reach. now apply (Step (S k) s b a).
Qed.

Lemma walk_lands k : forall s best, let ok r := first l <= r /\ is_anchor l r /\ present g r (anchors l r) in
  ok best -> ok (walk_back g l k s best).
Proof.
  induction k as [|k IH]; intros s best ok Best; [easy|]. cbn [walk_back]. destruct (_ && _) eqn:E; apply IH; auto.
  apply and_iff in E as [? I%subset_iff]. repeat split; [lia|easy|]. intros a ?. apply (below_present k s); auto.
Qed.

End Walk.

(** Node [g] has an unavoidable anchor [k] rounds after the first, and walks back from it. *)
Definition starts_at (g : list vertex) (k : nat) := view C g l /\
  is_anchor l (k + first l) /\ present g (k + first l) (anchors l (k + first l)) /\ unavoidable (k + first l).

Lemma walks_agree g h j k : starts_at g j -> starts_at h k -> j <= k -> walk_from g l j = walk_from h l k.
Proof.
  intros (G & Aj & Pj & U) (H & Ak & Pk & _) L. destruct (Nat.eq_dec j k) as [<-|]; [now apply walk_same|].
  assert (exists d, k = S d + j) as (d & ->) by (exists (k - S j); lia).
  assert (Reach : forall b, In b (anchors l (j + first l)) ->
    exists a, In a (anchors l (S d + j + first l)) /\ reaches (j + first l) (S d) a b).
  { intros b Hb. destruct (proj1 (inhabited_iff _) Ak) as (a & Ha). exists a. split; [easy|].
    rewrite <- Nat.add_assoc in *. apply (U d Ak h); auto. }
  unfold walk_from at 2. cbn [Nat.add] in *. rewrite (walk_passes h H j Aj U d) by easy.
  apply walk_same; auto. intros b (a & Ha%Pk & Path)%Reach.
  apply (reached_present h (j + first l) H ltac:(lia) (S d) a); [|easy]. now rewrite Nat.add_assoc.
Qed.

(** The commit rule gives [c] on the DAG [g]. *)
Definition decides (g : list vertex) (c : commit) :=
  (exists span r, next_commit g l span = Some r /\ c = commit_at g l r) \/
  (front_backed /\ is_anchor l (first l) /\ is_present g l (first l) /\ c = commit_at g l (first l)).

Lemma decides_walks g c : view C g l -> decides g c ->
  exists k, starts_at g k /\ c = commit_at g l (walk_from g l k).
Proof.
  intros G [(span & r & Next & ->)|(? & ? & ?%is_present_iff & ->)].
  - unfold next_commit in Next. destruct (find _ _) as [k|] eqn:E; [|easy]. injection Next as <-.
    apply find_some in E as [_ [[? ?%is_present_iff]%and_iff (j & _ & ?)%any_iff]%and_iff].
    exists k. do 4 (split; auto). apply (support_is_unavoidable g _ j); auto. lia.
  - exists 0. do 4 (split; auto). now apply shortcut_is_unavoidable.
Qed.

Theorem decisions_agree g h c d : view C g l -> view C h l -> decides g c -> decides h d -> c = d.
Proof.
  intros G H (j & J & ->)%(decides_walks g c G) (k & K & ->)%(decides_walks h d H).
  assert (E : walk_from g l j = walk_from h l k).
  { destruct (Nat.le_ge_cases j k); [|symmetry]; now apply walks_agree. }
  rewrite <- E. apply commit_same; auto; [|rewrite E]; apply walk_lands; auto;
    (split; [lia|]); [split; apply J|split; apply K].
Qed.

Lemma decides_anchor g c : view C g l -> decides g c ->
  exists r, c = commit_at g l r /\ first l <= r /\ is_anchor l r /\ present g r (anchors l r).
Proof.
  intros G [(span & r & Next & ->)|(_ & ? & ?%is_present_iff & ->)]; [|eauto 6].
  unfold next_commit in Next. destruct (find _ _) as [k|] eqn:E; [|easy]. injection Next as <-.
  apply find_some in E as [_ [[? ?%is_present_iff]%and_iff _]%and_iff].
  eexists. split; [easy|]. apply (walk_lands g G). repeat split; auto. lia.
Qed.

End Anchors.
