(** Kith's two lists of anchors. Each is a function of the commits and the coin. The order does not
    depend on who is picked, so the roster is here only to be compared with the core's. *)

From Kith Require Export Rule.

Definition leader_offset := 4.

Section Lists.
Context {T : trust}.

(** The leader of each wave. It is the same for all nodes. *)
Variable coin : nat -> node.

Definition in_turn (s : list node) (turn : nat) := firstn 1 (skipn (turn mod length s) s).
Definition otherwise (s t : list node) := if inhabited s then s else t.
Definition authors (g : list vertex) (f : vertex -> bool) := inter nodes (map author (filter f g)).

(** Those of the top tier with a committed vertex at most [k] rounds before the last anchor. *)
Definition alive (l : log) (k : nat) :=
  inter (authors (committed l) (fun v => last l - k <=? round v)) top_tier.

Definition fixed_anchors (pairs : nat) (l : log) (r : nat) : list node :=
  let period := 4 + 2 * pairs in
  let (wave, offset) := ((r - 1) / period, (r - 1) mod period) in
  if offset =? 0 then [coin wave]
  else if (4 <=? offset) && (offset mod 2 =? 0) then
    let turn := wave * pairs + (offset - 4) / 2 in
    let nominal := in_turn top_tier turn in
    if (last l <=? 4) || subset nominal (alive l 4) then nominal
    else otherwise (in_turn (alive l 4) turn) nominal
  else [].

(** ** The roster *)

Record record := { strikes : nat; back_at : nat }.
Record roster := {
  front : list node; leader : list node; last_front : list node; last_omitters : list node;
  records : list record }.

Definition clean := {| strikes := 0; back_at := 0 |}.

Definition lacking (c : commit) (r : nat) (s : list node) :=
  authors (vertices c) (fun v => (round v =? r) && negb (subset s (strong v))).

Definition latecomers (old : roster) (c : commit) (omitters : list node) :=
  let is_late r others a :=
    let missed := lacking c r [a] in inhabited missed && negb (any_quorum (without nodes (missed ++ others))) in
  otherwise
    (if inhabited omitters then filter (is_late (anchor c) []) (last_front old) else [])
    (filter (fun a => is_late (anchor c) [a] a) (inter omitters (last_front old))
     ++ filter (is_late (anchor c - 1) (last_omitters old)) (inter (last_omitters old) (front old))).

Definition spoilers (old : roster) (c : commit) (l : log) :=
  let step s r := flat_map strong (filter (fun v => (round v =? r) && mem s (author v)) (vertices c)) in
  let start := authors (vertices c) (fun v => round v =? anchor c) in
  let reached := fold_left step (rev (seq (2 + last l) (anchor c - 1 - last l))) start in
  without (front old) reached ++ (if last l + leader_offset <? anchor c then leader old else []).

Definition forgive (now : nat) (x : record) :=
  if (0 <? strikes x) && (back_at x + 256 <=? now) then {| strikes := strikes x - 1; back_at := now |} else x.

Definition strike (now : nat) (x : record) :=
  let n := min 7 (S (strikes x)) in {| strikes := n; back_at := now + 16 * 2 ^ (n - 1) |}.

(** Lets in those who are due back soonest, until [s] holds a quorum of some node. *)
Fixpoint fill (fuel : nat) (due : node -> nat) (s benched : list node) :=
  match fuel, benched with
  | S fuel, a :: others =>
      if any_quorum s then s else
      let soonest := fold_left (fun a b => if due b <? due a then b else a) others a in
      fill fuel due (soonest :: s) (without benched [soonest])
  | _, _ => s
  end.

Definition advance (old : roster) (c : commit) (l : log) : roster :=
  let now := anchor c in
  let is_front := now =? S (last l) in
  let omitters := if is_front then inter (lacking c now (last_front old)) (front old) else [] in
  let culprits := if is_front then latecomers old c omitters else spoilers old c l in
  let update a := let x := forgive now (nth a (records old) clean) in if mem culprits a then strike now x else x in
  let updated := map update nodes in
  let due a := back_at (nth a updated clean) in
  let (benched, playing) := partition (fun a => now <? due a) (otherwise (alive (c :: l) 1) top_tier) in
  let next := inter nodes (fill (length benched) due playing benched) in
  let blameless := filter (fun a => strikes (nth a updated clean) =? 0) next in
  {| front := next; leader := in_turn (otherwise blameless next) (length l);
     last_front := if is_front then front old else []; last_omitters := omitters; records := updated |}.

Fixpoint roster_of (l : log) : roster :=
  match l with
  | [] => {| front := top_tier; leader := in_turn top_tier 0; last_front := []; last_omitters := []; records := [] |}
  | c :: l => advance (roster_of l) c l
  end.

Definition fast_anchors (l : log) (r : nat) : list node :=
  let offset := r - last l in
  if offset =? 1 then front (roster_of l)
  else if offset =? leader_offset then leader (roster_of l)
  else if offset <? 7 then []
  else fixed_anchors 0 l r.

(** A network with [pairs] fixed anchors after each wave, or else with the fast lane. *)
Definition kith (pairs : option nat) (horizon : nat) : network :=
  {| trust_of := T; horizon_rounds := horizon;
     fast_lane := match pairs with None => true | Some _ => false end;
     anchors := match pairs with None => fast_anchors | Some k => fixed_anchors k end |}.

End Lists.
