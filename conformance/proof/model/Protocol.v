(** What a node may do, and so which runs there are.

    A run is a list of acts, the latest first. A node may count any act of the past as a message that
    it has received, and need not count any. So messages may be late, lost or repeated, and a faulty
    node, which may do anything, can tell each node something else. *)

From Kith Require Export Rule.

Inductive verb := Propose | Echo | Ready | Insert.
Inductive decision := Settled (span : nat) | Shortcut | CaughtUp.

Inductive act :=
| Does (what : verb) (v : vertex)
| Commits (how : decision) (l : log)   (** Its log is now [l], a commit longer. *)
| Forgets (floor : nat).               (** It drops the rounds before [floor]. *)

Notation trace := (list (node * act)).

(** The vertices that a member stands behind by an act. *)
Definition accepted (x : act) : list vertex :=
  match x with Does (Ready | Insert) v => [v] | Commits _ l => committed l | _ => [] end.

Definition verb_eq (a b : verb) : {a = b} + {a <> b}.
Proof. decide equality. Defined.
Definition vertex_eq (v w : vertex) : {v = w} + {v <> w}.
Proof. repeat (apply Nat.eq_dec || decide equality). Defined.
Definition commit_eq (c d : commit) : {c = d} + {c <> d}.
Proof. repeat (apply Nat.eq_dec || apply vertex_eq || decide equality). Defined.
Definition log_eq := list_eq_dec commit_eq.
Definition yes {P Q} (answer : {P} + {Q}) := if answer then true else false.

(** The members are a closed and safe set among the correct nodes. *)
Class faults := { correct : list node; members : list node }.

Section Protocol.
Context {N : network} {F : faults}.

Section Node.
Variables (past : trace) (me : node).

(** ** What [me] may have heard *)

Definition voters (what : verb) (v : vertex) : list node :=
  let is_vote e := match snd e with Does w u => yes (verb_eq w what) && yes (vertex_eq u v) | _ => false end in
  map fst (filter is_vote past).

Definition vouchers (l : log) : list node :=
  map fst (filter (fun e => match snd e with Commits _ m => yes (log_eq m l) | _ => false end) past).

Definition received : list vertex :=
  flat_map (fun e => match e with (p, Does Propose v) => if p =? author v then [v] else [] | _ => [] end) past.

(** ** What it remembers *)

Definition own {A} (read : act -> list A) := flat_map (fun e => if fst e =? me then read (snd e) else []) past.
Definition done (what : verb) := own (fun x => match x with Does w v => if verb_eq w what then [v] else [] | _ => [] end).
Definition log_of := hd [] (own (fun x => match x with Commits _ l => [l] | _ => [] end)).
Definition floor := list_max (own (fun x => match x with Forgets r => [r] | _ => [] end)).
Definition dag := let from := floor in filter (fun v => from <=? round v) (done Insert ++ committed log_of).

(** ** The rules *)

Definition valid (v : vertex) :=
  mem nodes (author v)
  && (if round v =? 1 then negb (inhabited (strong v)) else (1 <? round v) && any_quorum (strong v))
  && forallb (fun e => fst e <? round v - 1) (weak v).

Definition unanimous (v : vertex) := subset top_tier (voters Echo v).

Definition may_rejoin (v : vertex) :=
  (floor <? round v)
  && (round v + (if fast_lane then 1 else 0) <=? last log_of)
  && subset (map author (filter (fun u => round u =? round v - 1) dag)) (strong v).

Definition may_commit (how : decision) (c : commit) (l : log) :=
  match how with
  | Settled span =>
      match next_commit dag l span with Some r => yes (commit_eq c (commit_at dag l r)) | None => false end
  | Shortcut => shortcut dag l me received && yes (commit_eq c (commit_at dag l (first l)))
  | CaughtUp => kernel me (vouchers (c :: l))
  end.

(** All that is asked of a correct node that is no member. It may have been told a false history. *)
Definition correct_may (x : act) : bool :=
  match x with
  | Does Propose v => (author v =? me) && negb (has (done Propose) (slot_of v))
  | Does Echo v => negb (has (done Echo) (slot_of v))
  | _ => true
  end.

Definition member_may (x : act) : bool :=
  match x with
  | Does Propose v => (round v =? 1) || quorum me (strong v) || may_rejoin v
  | Does Echo v => valid v && mem (voters Propose v) (author v)
  | Does Ready v =>
      quorum me (voters Echo v) || unanimous v || kernel me (voters Ready v)
      || yes (in_dec vertex_eq v (committed log_of))
  | Does Insert v =>
      let (g, from) := (dag, floor) in
      (quorum me (voters Ready v) || unanimous v) && forallb (fun e => (fst e <? from) || has g e) (edges v)
  | Commits how (c :: l) => yes (log_eq l log_of) && (last l <? anchor c) && may_commit how c l
  | Commits _ [] => false
  | Forgets r => r <=? horizon log_of
  end.

Definition allowed (x : act) := implb (mem correct me) (correct_may x) && (negb (mem members me) || member_may x).

End Node.

Fixpoint is_run (t : trace) : bool :=
  match t with [] => true | (p, x) :: past => allowed past p x && is_run past end.

(** Everything that the theorems assume. The last two hold of Kith's settings. *)
Class assumptions : Prop := {
  is_admissible : admissible;
  top_is_tier : is_tier top_tier;
  members_correct : incl members correct;
  members_closed : self_sufficient members;
  members_safe : safe correct members;
  has_horizon : 1 <= horizon_rounds;
  gap_after_front : fast_lane -> forall l k, is_anchor l (S k + first l) -> 3 <= S k }.

End Protocol.
