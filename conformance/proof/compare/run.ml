(* Holds one simulated run of the core to the model. [conformance/examples/export_runs] writes it. *)

open Model
open Common

type past = (int * act) list

type t = {
  lane : lane;
  faults : faults;
  vertices : (string, vertex) Hashtbl.t;
  logs : (string, commit list * int) Hashtbl.t;  (* Each with the time that the core gave it. *)
  own : past array;  (* By node. *)
  about : (string, int * act) Hashtbl.t;  (* By the digest of a vertex or a log. *)
  proposals : (int, int * act) Hashtbl.t;  (* By round. *)
  opened : int list array;  (* The waves whose coin each node has opened since it last started. *)
}

(* How often each rule was used, in all runs. A comparison that never meets one says nothing of it. *)
let tally : (string * int ref) list =
  List.map (fun rule -> (rule, ref 0))
    [ "acts"; "direct"; "walk-back"; "shortcut"; "caught-up"; "front"; "leader"; "coin"; "fixed"; "timed";
      "top-tier-echoes"; "forgets"; "rejoins"; "restarts"; "rests" ]

let count (rule : string) : unit = incr (List.assoc rule tally)

let start (trust : trust) (faults : faults) (pairs : int option) (horizon : int) : t =
  require (is_sound_setting trust faults) "the setting does not meet the assumptions";
  let for_each_node () = Array.make (List.length trust.formulas) [] in
  let table () = Hashtbl.create 1024 in
  let logs = table () in
  Hashtbl.add logs "empty" ([], 0);
  { lane = lane trust pairs horizon; faults; vertices = table (); logs; own = for_each_node ();
    about = table (); proposals = table (); opened = for_each_node () }

let find (table : (string, 'a) Hashtbl.t) (digest : string) : 'a =
  try Hashtbl.find table digest with Not_found -> raise (Differs "no member has stored that")

let is_member (run : t) (p : int) : bool = List.mem p run.faults.members
let span_of (run : t) (p : int) : int = span run.lane (fun wave -> List.mem wave run.opened.(p)) (log_of run.own.(p) p)

(* The model is shown all of the node's own acts, but only those of others that bear on this one.
   That is quicker, and no more lenient: another's act never forbids anything. *)
let perform (run : t) (p : int) (heard : past) (act : act) : unit =
  let past = List.filter (fun (q, _) -> q <> p) heard @ run.own.(p) in
  require (allowed run.lane.network run.faults past p act) "the model does not allow this";
  run.own.(p) <- (p, act) :: run.own.(p);
  count "acts"

let does (run : t) (p : int) (verb : verb) (digest : string) : unit =
  let v = find run.vertices digest and heard = Hashtbl.find_all run.about digest in
  perform run p heard (Does (verb, v));
  Hashtbl.add run.about digest (p, Does (verb, v));
  if verb = Propose then Hashtbl.add run.proposals v.round (p, Does (verb, v));
  let lacks_quorum set = is_member run p && not (quorum run.lane.network.trust_of p set) in
  if verb = Propose && v.round > 1 && lacks_quorum v.strong then count "rejoins";
  if verb = Insert && lacks_quorum (voters heard Ready v) then count "top-tier-echoes"

let commits (run : t) (p : int) (how : string) (digest : string) : unit =
  let log, _ = find run.logs digest in
  let before = List.tl log in
  let decision, heard =
    match how with
    | "caught-up" -> (CaughtUp, Hashtbl.find_all run.about digest)
    | "shortcut" -> (Shortcut, Hashtbl.find_all run.proposals (last log + 1))
    | _ -> (Settled (span_of run p), [])
  in
  perform run p heard (Commits (decision, log));
  Hashtbl.add run.about digest (p, Commits (decision, log));
  if is_member run p then (
    count how;
    count
      (if run.lane.wave_at before (last log) <> None then "coin"
       else if not run.lane.network.fast_lane then "fixed"
       else if last log = first before then "front"
       else "leader"))

let rests (run : t) (p : int) : unit =
  let own = run.own.(p) in
  require (next_commit run.lane.network (dag own p) (log_of own p) (span_of run p) = None) "the model commits more";
  count "rests"

let forgets (run : t) (p : int) (stable : int) : unit =
  let log = log_of run.own.(p) p in
  perform run p [] (Forgets (horizon run.lane.network (skipn (List.length log - stable) log)));
  if floor run.own.(p) p > 1 then count "forgets"

let opens (run : t) (p : int) (wave : int) (leader : int) : unit =
  require (List.for_all (( = ) leader) (Hashtbl.find_all run.lane.leaders wave)) "the coin differs between members";
  Hashtbl.replace run.lane.leaders wave leader;
  run.opened.(p) <- wave :: run.opened.(p)

let add_vertex (run : t) (digest : string) (clock : int) (round : int) (edges : string list list) : unit =
  let slots = function
    | [ round; authors ] -> List.map (fun a -> (int_of_string round, a)) (set authors)
    | _ -> failwith "cannot read a weak edge"
  in
  match edges with
  | [ author; strong ] :: weak ->
      let weak = List.concat_map slots weak and payload = Hashtbl.length run.vertices in
      Hashtbl.add run.vertices digest { round; author = node author; strong = set strong; weak; clock; payload }
  | _ -> failwith "cannot read a vertex"

let add_log (run : t) (digest : string) (previous : string) (time : int) (entries : string list) : unit =
  let before, time_before = find run.logs previous and vertices = List.map (find run.vertices) entries in
  let log = { anchor = list_max (List.map (fun v -> v.round) vertices); vertices } :: before in
  require (time_after run.lane.network.trust_of time_before log = time) "the model gives another time";
  if time > time_before then count "timed";
  Hashtbl.add run.logs digest (log, time)

let read (run : t) : string list -> unit = function
  | "vertex" :: digest :: clock :: round :: edges ->
      add_vertex run digest (int_of_string clock) (int_of_string round) (List.map parts edges)
  | "log" :: digest :: previous :: time :: entries -> add_log run digest previous (int_of_string time) entries
  | [ p; "proposes"; digest ] -> does run (node p) Propose digest
  | [ p; "echoes"; digest ] -> does run (node p) Echo digest
  | [ p; "readies"; digest ] -> does run (node p) Ready digest
  | [ p; "inserts"; digest ] -> does run (node p) Insert digest
  | [ p; "commits"; how; digest ] -> commits run (node p) how digest
  | [ p; "forgets"; stable ] -> forgets run (node p) (int_of_string stable)
  | [ p; "opens"; wave; leader ] -> opens run (node p) (int_of_string wave) (node leader)
  | [ p; "rests" ] -> rests run (node p)
  | [ p; "restarts" ] -> run.opened.(node p) <- []; count "restarts"
  | other -> failwith ("cannot read " ^ String.concat " " other)
