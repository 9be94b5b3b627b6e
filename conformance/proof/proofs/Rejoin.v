(** In the fast lane, each member's vertex has some member's quorum among its parents.

    One that rejoins has the parents of an older vertex of a member, which the log holds. That is why
    it must stop a round short of the last anchor: the anchor's own round may hold no member. *)

From Kith Require Export Logs.

Section Rejoin.
Context {N : network} {F : faults} {A : assumptions}.

Section Log.
Context {C : vertex -> Prop} {B : broadcast C}.

Definition has_parents (l : log) (v : vertex) := present (committed l) (round v - 1) (strong v).

Lemma has_parents_later c l v : has_parents l v -> has_parents (c :: l) v.
Proof. intros H a ?%H. eapply has_incl; [apply incl_appr, incl_refl|easy]. Qed.

Lemma commit_whole g l r : view C g l -> first l <= r -> present g r (anchors l r) ->
  let c := commit_at g l r in
  present (committed (c :: l)) r (anchors l r) /\
  forall v, In v (vertices c) -> last l <= round v -> has_parents (c :: l) v.
Proof.
  intros G L P c. pose proof has_horizon. unfold first in L.
  assert (W := history_whole g l G (S r - horizon l) (map (pair r) (anchors l r))).
  specialize (W ltac:(intros e (a & <- & ?)%in_map_iff; auto)). split.
  - intros a ?. apply W; [auto using in_or_app, in_map|unfold horizon; cbn [fst]; lia].
  - intros v V R a E%strong_edge. apply W; [apply in_or_app; left; apply in_flat_map; eauto|].
    apply history_in in V. unfold horizon in *. cbn [fst]. lia.
Qed.

Lemma recent_have_parents l : by_rule C l ->
  forall v, In v (committed l) -> last (tl l) <= round v -> has_parents l v.
Proof.
  induction 1 as [|g c l Log IH G (r & -> & L & _ & P)%decides_anchor]; [easy| |easy].
  intros v [V|V]%in_app_iff R; [now apply commit_whole|]. apply has_parents_later, IH; [easy|].
  destruct Log as [|h d l _ H (s & -> & S & _)%decides_anchor]; [easy| |easy]. unfold first in S. simpl in *. lia.
Qed.

Lemma member_in_each_round l r : by_rule C l -> 1 <= r < last l ->
  exists v, C v /\ In (author v) members /\ round v = r /\ has_parents l v.
Proof.
  induction 1 as [|g c l Log IH G D]; [simpl; lia|]. intros [R1 R2].
  destruct (le_lt_dec (last l) r); [|destruct IH as (v & ? & ? & ? & ?); eauto 7 using has_parents_later].
  pose proof (one_more _ _ _ _ Log G D) as Log'. pose proof (recent_have_parents _ Log') as Whole.
  assert (Down : forall k v, In v (committed (c :: l)) -> round v = S k -> r <= k ->
    exists u, In u (committed (c :: l)) /\ round u = k /\ In (author u) members).
  { intros k v V K ?. destruct (by_rule_below _ _ Log' v V) as [Valid%all_valid _].
    apply valid_strong, any_iff in Valid as (p & _ & Q); [|lia].
    destruct (quorum_meets_closed is_admissible _ _ _ members_closed Q) as (m & M & E).
    apply (Whole v V ltac:(simpl; lia)), has_iff in E as (u & ? & [= ? <-]). exists u. repeat split; auto. lia. }
  assert (Top : exists v, In v (committed (c :: l)) /\ round v = S (anchor c - S r + r)).
  { apply decides_anchor in D as (s & -> & L & (a & Ha)%inhabited_iff & P); [|easy].
    apply (proj1 (commit_whole g l s G L P)), has_iff in Ha as (v & ? & [= ? _]).
    exists v. split; [easy|]. simpl in *. lia. }
  induction (anchor c - S r) as [|k IHk]; destruct Top as (v & V & K);
    destruct (Down _ v V K ltac:(lia)) as (u & U & ? & ?); [|eauto].
  exists u. repeat split; auto; [now apply (by_rule_below _ _ Log')|apply Whole; [easy|simpl; lia]].
Qed.

End Log.

Theorem rests_on_member : fast_lane -> forall t, is_run t ->
  forall v, certified t v -> In (author v) members -> 2 <= round v ->
  exists m, In m members /\ quorum m (strong v).
Proof.
  intro Fast. refine (run_ind _ _). intros t R IH v [_ V]%(certified_proposed t v R) M Two.
  destruct (grounds t _ _ R M V) as (past & Rp & L & _ & May). cbn [member_may] in May.
  unfold may_rejoin in May. rewrite Fast in May. sets.
  destruct May as [[|]|[[Floor Short] All]]; [lia|eauto|]. pose proof (run_broadcast past Rp).
  destruct (member_in_each_round _ (round v) (log_of_by_rule past _ Rp M)) as (u & U & Mu & Ru & Parents); [lia|].
  destruct (IH past Rp L u U Mu) as (m & ? & Q); [lia|]. exists m. split; [easy|]. apply (quorum_incl _ _ _ Q).
  intros a (w & ? & [= ? <-])%Parents%has_iff. apply All, in_map. unfold dag. sets. intuition lia.
Qed.

End Rejoin.
