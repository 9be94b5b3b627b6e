(** Runs on four nodes, told round by round. Nothing here is trusted: [is_run] checks the result.

    Node a is faulty, and its only quorum is a and b. The others need any three. *)

From Kith Require Export Checks Lists.

Definition a := 0. Definition b := 1. Definition c := 2. Definition d := 3.
Definition ab := [a; b].
Definition abc := [a; b; c].
Definition acd := [a; c; d].
Definition bcd := [b; c; d].
Definition abcd := [a; b; c; d].

Definition three := AtLeast 3 (map Node abcd).
#[export] Instance four : trust := { formulas := [AtLeast 2 (map Node ab); three; three; three]; top_tier := abcd }.
#[export] Instance a_lies : faults := { correct := bcd; members := bcd }.
#[export] Instance lane : network := kith (fun _ => c) None 4.

Definition story := trace -> trace.
Definition tell (parts : list story) : story := fun t => fold_left (fun t part => part t) parts t.
Definition all (who : list node) (x : act) : story := app (map (fun p => (p, x)) who).

Definition made (r : nat) (p : node) (parents : list node) := Vertex r p parents [] 0 0.

(** The [voters] echo [v] and send READY, and so it joins their DAGs. *)
Definition spread (voters : list node) (v : vertex) : story :=
  tell (all [author v] (Does Propose v) :: map (fun what => all voters (Does what v)) [Echo; Ready; Insert]).

Definition layer (voters : list node) (r : nat) (spec : list (node * list node)) : story :=
  tell (map (fun '(p, parents) => spread voters (made r p parents)) spec).

Definition start := layer abcd 1 (map (fun p => (p, [])) abcd).

(** A second vertex of a, which points at the whole front and is never certified. *)
Definition lie := all [a] (Does Propose (Vertex 2 a abcd [] 0 1)).

Definition takes_shortcut (p : node) : story := fun t =>
  let l := log_of t p in (p, Commits Shortcut (commit_at (dag t p) l (first l) :: l)) :: t.

Definition settles (p : node) : story := fun t =>
  let l := log_of t p in
  match next_commit (dag t p) l 9 with
  | Some r => (p, Commits (Settled 9) (commit_at (dag t p) l r :: l)) :: t
  | None => t
  end.

Definition anchors_of (t : trace) (p : node) := rev (map anchor (log_of t p)).
