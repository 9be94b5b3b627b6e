(* Runs the model's commit rule on a text fixture. The core's tests hold it to the same [commits] line. *)

open Model
open Common

let rec commit_all (lane : lane) (dag : vertex list) (log : commit list) : (int * int list) list =
  let network = lane.network in
  let next =
    match next_commit network dag log (span lane (Hashtbl.mem lane.leaders) log) with
    | None when shortcut network dag log (node "a") dag -> Some (first log)
    | settled -> settled
  in
  match next with
  | Some round -> (round, network.anchors log round) :: commit_all lane dag (commit_at network dag log round :: log)
  | None -> []

let check (path : string) : unit =
  let formulas = Array.make 4 (at_least 3 "abcd" []) in
  let pairs = ref None and coins = ref [] and dag = ref [] and expected = ref [] in
  let add author strong first last =
    for round = int_of_string first to int_of_string last do
      dag := { round; author = node author; strong = set strong; weak = []; clock = 0; payload = 0 } :: !dag
    done
  in
  let read key word =
    match (String.split_on_char '-' (List.hd (parts key)), parts word @ [ "" ]) with
    | [ "fast_anchors" ], k :: _ -> pairs := Some (int_of_string k)
    | [ "needs" ], a :: needed :: _ -> formulas.(node a) <- at_least (String.length needed) needed []
    | [ "coin" ], wave :: a :: _ -> coins := (int_of_string wave, node a) :: !coins
    | [ "commits" ], round :: authors :: _ -> expected := (int_of_string round, set authors) :: !expected
    | [ round ], a :: strong :: _ -> add a strong round round
    | [ first; last ], a :: strong :: _ -> add a strong first last
    | _ -> failwith ("cannot read " ^ key ^ " " ^ word)
  in
  each_line (open_in path) (fun line ->
      match words line with key :: rest when key.[0] <> '#' -> List.iter (read key) rest | _ -> ());
  let lane = lane { formulas = Array.to_list formulas; top_tier = set "abcd" } !pairs 128 in
  Hashtbl.add_seq lane.leaders (List.to_seq !coins);
  require (commit_all lane !dag [] = List.rev !expected) (path ^ ": the model commits other anchors")
