(** The model as OCaml, with machine integers for numbers. No theorem rests on this. *)

From Coq Require Import Extraction ExtrOcamlBasic ExtrOcamlNatInt.
From Kith Require Import Checks Lists Time.

Extract Inlined Constant Nat.eqb => "Int.equal".
Extract Inlined Constant Init.Nat.eqb => "Int.equal".
Extract Inlined Constant Nat.eq_dec => "Int.equal".
Extract Constant Nat.leb => "fun (a : int) b -> a <= b".
Extract Constant Nat.ltb => "fun (a : int) b -> a < b".
Extract Constant Nat.max => "Int.max".

Extraction "model.ml" kith is_sound_setting allowed next_commit shortcut commit_at time_after.
