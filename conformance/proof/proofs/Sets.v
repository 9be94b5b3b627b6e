(** From tests on lists to statements about them. *)

From Coq Require Export Lia.
From Kith Require Export Rule.

Lemma and_iff a b : a && b <-> a /\ b. Proof. apply andb_true_iff. Qed.
Lemma or_iff a b : a || b <-> a \/ b. Proof. apply orb_true_iff. Qed.
Lemma not_iff b : negb b <-> ~ b. Proof. unfold is_true; destruct b; simpl; intuition congruence. Qed.
Lemma eq_iff a b : a =? b <-> a = b. Proof. apply Nat.eqb_eq. Qed.
Lemma le_iff a b : a <=? b <-> a <= b. Proof. apply Nat.leb_le. Qed.
Lemma lt_iff a b : a <? b <-> a < b. Proof. apply Nat.ltb_lt. Qed.
Lemma all_iff {A} f (s : list A) : forallb f s <-> forall a, In a s -> f a. Proof. apply forallb_forall. Qed.
Lemma any_iff {A} f (s : list A) : existsb f s <-> exists a, In a s /\ f a. Proof. apply existsb_exists. Qed.
Lemma filter_iff {A} f (s : list A) a : In a (filter f s) <-> In a s /\ f a. Proof. apply filter_In. Qed.

Lemma mem_iff s a : mem s a <-> In a s.
Proof. unfold mem. rewrite any_iff. setoid_rewrite eq_iff. split; [intros (b & H & ->)|]; eauto. Qed.

Lemma subset_iff s t : subset s t <-> incl s t.
Proof. unfold subset. rewrite all_iff. now setoid_rewrite mem_iff. Qed.

Lemma inter_iff s t a : In a (inter s t) <-> In a s /\ In a t.
Proof. unfold inter. now rewrite filter_iff, mem_iff. Qed.

Lemma without_iff s t a : In a (without s t) <-> In a s /\ ~ In a t.
Proof. unfold without. now rewrite filter_iff, not_iff, mem_iff. Qed.

Lemma inhabited_iff {A} (s : list A) : inhabited s <-> exists a, In a s.
Proof. destruct s; simpl; split; eauto; [discriminate | intros (? & [])]. Qed.

Lemma same_slot_iff s t : same_slot s t <-> s = t.
Proof. destruct s, t. unfold same_slot. rewrite and_iff, !eq_iff. simpl. intuition congruence. Qed.

Lemma has_iff g s : has g s <-> exists v, In v g /\ slot_of v = s.
Proof. unfold has. rewrite any_iff. setoid_rewrite same_slot_iff. firstorder. Qed.

#[global] Hint Rewrite and_iff or_iff not_iff eq_iff le_iff lt_iff @filter_iff mem_iff subset_iff
  inter_iff without_iff same_slot_iff in_app_iff in_seq : sets.
Ltac sets := autorewrite with sets in *.

Lemma has_incl g h s : incl g h -> has g s -> has h s.
Proof. rewrite !has_iff. firstorder. Qed.

Lemma max_ge s a : In a s -> a <= list_max s.
Proof. induction s; simpl; intuition lia. Qed.

Lemma max_in s : list_max s = 0 \/ In (list_max s) s.
Proof.
  induction s as [|a s IH]; simpl; auto.
  destruct (Nat.max_spec a (list_max s)) as [[_ ->]|[_ ->]]; tauto.
Qed.

Lemma filter_shortens {A} f (s : list A) : filter f s = s \/ length (filter f s) < length s.
Proof. induction s as [|a s [IH|IH]]; simpl; auto; destruct (f a); simpl; rewrite ?IH; auto; right; lia. Qed.
