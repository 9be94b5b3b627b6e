(** Nodes, their formulas, and the sets that promises are made to. *)

From Coq Require Export Arith Bool List.
Export ListNotations.

Coercion is_true : bool >-> Sortclass.

(** A set of nodes is a list, whose order and repetitions mean nothing. *)
Notation node := nat (only parsing).
Definition mem (s : list node) (a : node) := existsb (Nat.eqb a) s.
Definition subset (s t : list node) := forallb (mem t) s.
Definition inter (s t : list node) := filter (mem t) s.
Definition without (s t : list node) := filter (fun a => negb (mem t a)) s.
Definition inhabited {A} (s : list A) := match s with [] => false | _ => true end.

Inductive formula := Node (a : node) | AtLeast (threshold : nat) (entries : list formula).

Fixpoint satisfies (s : list node) (f : formula) : bool :=
  match f with
  | Node a => mem s a
  | AtLeast k entries => k <=? length (filter (satisfies s) entries)
  end.

Fixpoint names (f : formula) : list node :=
  match f with Node a => [a] | AtLeast _ entries => flat_map names entries end.

(** Node [p] has the formula at position [p]. *)
Class trust := { formulas : list formula; top_tier : list node }.

Section Trust.
Context {T : trust}.

Definition nodes := seq 0 (length formulas).
Definition formula_of (p : node) := nth p formulas (AtLeast 1 []).
Definition named (p : node) := names (formula_of p).
Definition quorum (p : node) (s : list node) := satisfies s (formula_of p).
Definition kernel (p : node) (s : list node) := negb (quorum p (without (named p) s)).
Definition any_quorum (s : list node) := existsb (fun p => quorum p s) nodes.

Definition admissible :=
  forall p q s t, quorum p s -> quorum q t -> exists a, In a s /\ In a t.

(** A closed set is a self-sufficient set of correct nodes. *)
Definition self_sufficient (s : list node) := s <> [] /\ forall p, In p s -> quorum p s.

Definition safe (correct members : list node) :=
  forall p q s t, In p members -> In q members -> quorum p s -> quorum q t ->
  exists a, In a correct /\ In a s /\ In a t.

(** [Trust::guild]: drops those who lack a quorum, until none does. *)
Fixpoint shrink (fuel : nat) (s : list node) :=
  match fuel with 0 => s | S fuel => shrink fuel (filter (fun p => quorum p s) s) end.
Definition holds_self_sufficient (s : list node) := inhabited (shrink (length s) s).

(** All that the proof needs of the top tier. *)
Definition is_tier (s : list node) := self_sufficient s /\ forall p, In p s -> incl (named p) s.

(** The sink components of the graph "my formula names you". *)
Inductive depends (p : node) : node -> Prop :=
| on_itself : depends p p
| on_named q r : depends p q -> In r (named q) -> depends p r.
Definition in_sink (p : node) := In p nodes /\ ~ exists q, depends p q /\ ~ depends q p.

(** What [Formula::nested] and [Trust::new] demand. *)
Definition well_formed :=
  nodes <> [] /\ forall p, In p nodes -> quorum p (named p) /\ incl (named p) nodes.

End Trust.
