(** The assumptions can be met, with a liar and asymmetric trust, and each way to commit occurs. *)

From Kith Require Import Settings Stories.

Theorem the_assumptions_hold : assumptions.
Proof. apply kith_meets_assumptions; [now apply is_sound_setting_sound|lia]. Qed.

Definition adopts (p q : node) (count : nat) : story := fun t =>
  let l := log_of t q in (p, Commits CaughtUp (skipn (length l - count) l)) :: t.

Definition example : trace := tell [
  (* a tells c one thing and the rest another, and c takes the shortcut on the lie. *)
  start; lie;
  layer abcd 2 [(a, bcd); (b, bcd); (c, abcd); (d, abcd)]; takes_shortcut c;
  (* From here b is cut off. The front gets no support, and d finds it on the walk back. *)
  layer acd 3 [(a, ab); (c, bcd); (d, bcd)];
  tell (map (fun r => layer acd r [(a, acd); (c, acd); (d, acd)]) [4; 5; 6; 7; 8]);
  tell (repeat (settles d) 9); tell (repeat (settles c) 9);
  (* b catches up on their word, forgets round 1, and rejoins. *)
  tell (map (adopts b d) (seq 1 4)); all [b] (Forgets 2);
  all [b] (Does Propose (made 3 b abcd))] [].

Theorem something_commits : is_run example /\ forall p, In p members -> anchors_of example p = [1; 2; 6; 7].
Proof. split; [|intros p [<-|[<-|[<-|[]]]]]; now vm_compute. Qed.
