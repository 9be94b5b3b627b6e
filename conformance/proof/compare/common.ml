(* What the two comparisons share: words, and one of Kith's lists with its coins. *)

open Model

exception Differs of string

let require (holds : bool) (complaint : string) : unit = if not holds then raise (Differs complaint)
let words (line : string) : string list = List.filter (( <> ) "") (String.split_on_char ' ' line)
let parts (word : string) : string list = String.split_on_char ':' word
let node (word : string) : int = Char.code word.[0] - Char.code 'a'
let set (word : string) : int list = List.init (String.length word) (fun i -> node (String.sub word i 1))
let at_least (k : int) (word : string) (inner : formula list) : formula =
  AtLeast (k, List.map (fun a -> Node a) (set word) @ inner)

let each_line (channel : in_channel) (f : string -> unit) : unit =
  try while true do f (input_line channel) done with End_of_file -> ()

type lane = {
  network : network;
  leaders : (int, int) Hashtbl.t;  (* By wave. *)
  wave_at : commit list -> int -> int option;  (* The wave whose coin picks a round's anchor. *)
}

(* The list is asked once for each log and round, with a stand-in for each wave's leader. *)
let lane (trust : trust) (pairs : int option) (horizon : int) : lane =
  let size = List.length trust.formulas in
  let blind = kith trust (fun wave -> size + wave) pairs horizon in
  let known = Hashtbl.create 256 and leaders = Hashtbl.create 16 in
  let listed log round =
    let key = (last log, round) in
    match Hashtbl.find_opt known key with
    | Some (same, authors) when same == log -> authors
    | _ ->
        let authors = blind.anchors log round in
        Hashtbl.replace known key (log, authors);
        authors
  in
  let reveal a = Option.value (Hashtbl.find_opt leaders (a - size)) ~default:a in
  let wave_at log round = match listed log round with [ a ] when a >= size -> Some (a - size) | _ -> None in
  { network = { blind with anchors = (fun log round -> List.map reveal (listed log round)) }; leaders; wave_at }

(* How many rounds after the last commit come before the first coin that is not open. *)
let span (lane : lane) (is_open : int -> bool) (log : commit list) : int =
  let rec from k =
    match lane.wave_at log (k + first log) with Some wave when not (is_open wave) -> k | _ -> from (k + 1)
  in
  from 0
