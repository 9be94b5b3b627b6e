(** A commit's time. It is a function of the log, and 0 stands for none. *)

From Kith Require Export Rule.

Section Time.
Context {T : trust}.

(** The clock in an author's latest committed vertex that has one. *)
Definition reading (l : log) (a : node) : nat :=
  let dated := filter (fun v => (author v =? a) && (0 <? clock v)) (committed l) in
  let latest := list_max (map round dated) in
  list_max (map clock (filter (fun v => round v =? latest) dated)).

Definition is_reached (l : log) (t : nat) :=
  holds_self_sufficient (filter (fun a => t <=? reading l a) top_tier).

Definition time_after (before : nat) (l : log) : nat :=
  list_max (before :: filter (is_reached l) (map (reading l) top_tier)).

Fixpoint time (l : log) : nat := match l with [] => 0 | _ :: earlier => time_after (time earlier) l end.

End Time.
