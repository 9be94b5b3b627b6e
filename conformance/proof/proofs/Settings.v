(** Kith's settings meet the assumptions, and the test in [Checks.v] is sound. *)

From Kith Require Export Acts Checks Lists.

Section Settings.
Context {T : trust} {F : faults}.

(** What is left to assume of a network that runs one of Kith's lists. *)
Definition sound_setting :=
  admissible /\ is_tier top_tier /\ incl members correct /\ self_sufficient members /\ safe correct members.

Lemma kith_meets_assumptions coin pairs horizon :
  sound_setting -> 1 <= horizon -> assumptions (N := kith coin pairs horizon).
Proof.
  intros (? & ? & ? & ? & ?) ?. split; auto. destruct pairs; [easy|]. intros _ l k.
  unfold is_anchor, first. cbn [anchors kith]. unfold fast_anchors.
  replace (S k + S (last l) - last l) with (2 + k) by lia. destruct k as [|[|k]]; [easy|easy|lia].
Qed.

Lemma filter_in_parts f s : In (filter f s) (parts s).
Proof. induction s as [|a s IH]; simpl; [auto|]. destruct (f a); auto using in_or_app, in_map. Qed.

Lemma meet_in_sound good whose : meet_in good whose ->
  forall p q s t, In p whose -> In q whose -> quorum p s -> quorum q t -> exists a, In a good /\ In a s /\ In a t.
Proof.
  unfold meet_in. rewrite all_iff. intros All p q s t P%All Q S U.
  apply all_iff with (a := inter (named p) s) in P; [|apply filter_in_parts]. sets. destruct P as [[]|K].
  - revert S. apply satisfies_named. intros. now sets.
  - apply all_iff with (a := q) in K; [|easy]. destruct (kernel_meets _ _ _ K U) as (a & ? & ?). exists a. sets. tauto.
Qed.

Lemma suffices_sound s : suffices s -> self_sufficient s.
Proof. intros [? All]%and_iff. split; [now intros ->|now apply all_iff]. Qed.

Lemma is_sound_setting_sound : is_sound_setting -> sound_setting.
Proof.
  unfold is_sound_setting. sets. rewrite all_iff.
  intros [[[[[Meet ?%suffices_sound] Names] ?] ?%suffices_sound] Safe]. split; [|split; [split|split; [|split]]]; auto.
  - intros p q s t P Q. destruct (meet_in_sound _ _ Meet p q s t) as (a & _ & ?); eauto using quorum_node.
  - intros p ?. now apply subset_iff, Names.
  - exact (meet_in_sound _ _ Safe).
Qed.

End Settings.
