(** The commit rule, as a program. The theorems are about these functions, and [compare] runs them. *)

From Kith Require Export Trust.

Definition slot := (nat * node)%type.

(** A digest is modelled by the vertex itself. A [clock] of 0 is none. *)
Record vertex := Vertex {
  round : nat; author : node; strong : list node; weak : list slot; clock : nat; payload : nat }.

Definition slot_of (v : vertex) : slot := (round v, author v).
Definition edges (v : vertex) : list slot := map (pair (round v - 1)) (strong v) ++ weak v.
Definition same_slot (s t : slot) := (fst s =? fst t) && (snd s =? snd t).
Definition has (g : list vertex) (s : slot) := existsb (fun v => same_slot s (slot_of v)) g.

(** A commit is the round of its anchor, and what it delivers, in order. A log has its latest commit
    first, and stands for the chained digest. *)
Record commit := { anchor : nat; vertices : list vertex }.
Notation log := (list commit).

Definition last (l : log) := match l with [] => 0 | c :: _ => anchor c end.
Definition committed (l : log) := flat_map vertices l.

(** [anchors l r] is the authors of the anchor in round [r] after the commits [l], or none. *)
Class network := {
  trust_of :> trust; fast_lane : bool; horizon_rounds : nat; anchors : log -> nat -> list node }.

Section Rule.
Context {N : network}.

Definition horizon (l : log) := last l - horizon_rounds.

(** One node's DAG, and its commits. *)
Variables (g : list vertex) (l : log).

Definition first := S (last l).
Definition is_anchor (r : nat) := inhabited (anchors l r).
Definition is_present (r : nat) := forallb (fun a => has g (r, a)) (anchors l r).

(** The vertices of round [r] whose author is wanted, by author. *)
Definition pick (r : nat) (wanted : node -> bool) : list vertex :=
  let lookup a := firstn 1 (filter (fun v => same_slot (r, a) (slot_of v)) g) in
  flat_map lookup (filter wanted nodes).

Definition parents (r : nat) (s : list node) := flat_map strong (pick r (mem s)).

(** Whom the vertices of [s] in round [k + r] reach in round [r]. *)
Fixpoint descend (r k : nat) (s : list node) :=
  match k with 0 => s | S k => descend r k (parents (S k + r) s) end.

Definition supported_in (r k : nat) :=
  negb (existsb is_anchor (seq (S r) k))
  && any_quorum (filter (fun a => subset (anchors l r) (descend r k [a])) nodes).

Definition is_supported (r : nat) :=
  is_anchor r && is_present r && existsb (supported_in r) [1; 2; 3].

(** [best] is the earliest anchor so far, and it reaches [reached] in round [k + first]. *)
Fixpoint walk_back (k : nat) (reached : list node) (best : nat) : nat :=
  match k with
  | 0 => best
  | S k =>
      let r := k + first in
      let below := parents (S r) reached in
      if is_anchor r && subset (anchors l r) below
      then walk_back k (anchors l r) r
      else walk_back k below best
  end.

Definition walk_from (k : nat) := walk_back k (anchors l (k + first)) (k + first).

(** The round of the next anchor to commit. It looks at [span] rounds, since a node sees no anchor
    beyond a coin that has not opened. *)
Definition next_commit (span : nat) : option nat :=
  option_map walk_from (find (fun k => is_supported (k + first)) (seq 0 span)).

(** Whether node [me] may commit the front on the vertices that it has [received], certified or not. *)
Definition shortcut (me : node) (received : list vertex) :=
  let points_at_front v := (round v =? S first) && subset (anchors l first) (strong v) in
  let supporters := map author (filter points_at_front received) in
  fast_lane && is_anchor first && is_present first && quorum me supporters.

(** What is new among the [wanted] slots and their history, in the [k] rounds from the horizon on. *)
Fixpoint new_history (k : nat) (wanted : list slot) : list vertex :=
  match k with
  | 0 => []
  | S k =>
      let r := k + horizon l in
      let is_new a := existsb (same_slot (r, a)) wanted && negb (has (committed l) (r, a)) in
      let fresh := pick r is_new in
      new_history k (flat_map edges fresh ++ wanted) ++ fresh
  end.

Definition commit_at (r : nat) : commit :=
  {| anchor := r; vertices := new_history (S r - horizon l) (map (pair r) (anchors l r)) |}.

End Rule.
