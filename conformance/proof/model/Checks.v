(** The assumptions as a test, for small systems. It tries every set of nodes. *)

From Kith Require Export Protocol.

Section Checks.
Context {T : trust} {F : faults}.

Fixpoint parts (s : list node) : list (list node) :=
  match s with [] => [[]] | a :: s => let rest := parts s in map (cons a) rest ++ rest end.

(** Whether every two quorums of nodes in [whose] share a node of [good]. *)
Definition meet_in (good whose : list node) :=
  let meets_all s := forallb (fun q => kernel q (inter s good)) whose in
  forallb (fun p => forallb (fun s => negb (quorum p s) || meets_all s) (parts (named p))) whose.

Definition suffices (s : list node) := inhabited s && forallb (fun p => quorum p s) s.

Definition is_sound_setting :=
  meet_in nodes nodes && suffices top_tier && forallb (fun p => subset (named p) top_tier) top_tier
  && subset members correct && suffices members && meet_in correct members.

End Checks.
