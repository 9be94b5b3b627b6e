(** The bounds on a commit's time. [keepers] is any closed set: the members whose clocks are right. *)

From Kith Require Export Quorums Time.

Section Clocks.
Context {T : trust}.
Hypotheses (A : admissible) (Top : is_tier top_tier).
Variable keepers : list node.
Hypothesis Closed : self_sufficient keepers.

Lemma time_reached c l : time (c :: l) = time l \/
  exists m s, In m keepers /\ In m s /\ quorum m s /\ forall a, In a s -> time (c :: l) <= reading (c :: l) a.
Proof.
  change (time (c :: l)) with (max (time l) (list_max (filter (is_reached (c :: l)) (map (reading (c :: l)) top_tier)))).
  set (reached := filter _ _). destruct (le_lt_dec (list_max reached) (time l)); [left; lia|right].
  destruct (max_in reached) as [|[_ (s & S & I)%holds_self_sufficient_iff]%filter_iff]; [lia|].
  destruct (self_sufficient_holds_quorum A _ _ Closed S) as (m & ? & ? & ?).
  exists m, s. repeat split; auto. intros a [_ ?%le_iff]%I%filter_iff. lia.
Qed.

Lemma time_not_ahead now l :
  (forall v, In v (committed l) -> In (author v) keepers -> clock v <= now) -> time l <= now.
Proof.
  induction l as [|c l IH]; intro Right; [simpl; lia|].
  destruct (time_reached c l) as [->|(m & s & M & S & _ & Reached)].
  - apply IH. intros v ?. apply Right, in_or_app. auto.
  - rewrite (Reached m S). apply list_max_le, Forall_forall. intros ? (v & <- & V)%in_map_iff. sets.
    destruct V as [(? & <- & _) _]. auto.
Qed.

Lemma slowest (f : node -> nat) s : s <> [] -> exists a, In a s /\ forall b, In b s -> f a <= f b.
Proof.
  induction s as [|a [|b s] IH]; [easy|exists a; simpl; intuition (subst; lia)|]. intros _.
  destruct IH as (m & M & Least); [easy|]. destruct (le_lt_dec (f a) (f m)); [exists a|exists m];
    (split; [auto with datatypes|intros x [<-|?%Least]; lia]).
Qed.

Lemma time_not_behind c l : exists m, In m keepers /\ reading (c :: l) m <= time (c :: l).
Proof.
  pose proof (closed_part_of_tier A _ _ Top Closed) as Part.
  destruct (slowest (reading (c :: l)) _ (proj1 Part)) as (m & [M ?]%inter_iff & Least).
  exists m. split; [easy|]. apply max_ge. right. apply filter_iff. split; [now apply in_map|].
  apply holds_self_sufficient_iff. eexists. split; [exact Part|]. intros a Ha. specialize (Least a Ha). now sets.
Qed.

End Clocks.
