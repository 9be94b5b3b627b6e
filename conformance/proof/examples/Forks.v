(** Three stories in which c commits the front and d a leader in its place, if one rule is weakened.
    [weaken] has Coq check that. They are the DAGs of the core's [commit_rule/tests/forks.rs]. *)

From Kith Require Export Stories.

Definition forks (s : story) : bool :=
  let t := s [] in
  is_sound_setting && is_run t &&
  match anchors_of t c, anchors_of t d with x :: _, y :: _ => negb (x =? y) | _, _ => false end.

Definition early_leader := tell [
  start; lie;
  layer abcd 2 [(a, bcd); (b, bcd); (c, abcd); (d, abcd)]; takes_shortcut c;
  layer abcd 3 [(a, ab); (b, bcd); (c, bcd); (d, bcd)];
  layer abcd 4 [(a, ab); (b, abc); (c, abc); (d, abc)]; settles d].

Definition foreign_shortcut := tell [
  start; lie;
  layer abcd 2 [(a, bcd); (b, abcd); (c, bcd); (d, bcd)]; takes_shortcut c;
  tell (map (fun r => layer abcd r [(a, acd); (c, acd); (d, acd)]) [3; 4; 5]); settles d].

Definition foreign_parents := tell [
  start; lie;
  layer abcd 2 [(a, bcd); (b, bcd); (c, abcd); (d, abcd)]; takes_shortcut c;
  layer abcd 3 [(a, ab); (b, ab); (c, bcd); (d, bcd)];
  layer abcd 4 [(a, ab); (b, bcd); (c, bcd); (d, bcd)];
  layer abcd 5 [(a, ab); (b, abc)]; settles d].

Theorem none_forks_under_the_true_rules : existsb forks [early_leader; foreign_shortcut; foreign_parents] = false.
Proof. now vm_compute. Qed.
