(* compare FIXTURE... < RUNS. It exits with 1 if core and model differ, and with 2 for any other reason. *)

open Model
open Common

(* Reads [count] formulas, and returns them with the words that are left. *)
let rec read_formulas (count : int) (words : string list) : formula list * string list =
  match (count, List.map parts words) with
  | 0, _ -> ([], words)
  | _, [ threshold; nodes; inner ] :: _ ->
      let inner, words = read_formulas (int_of_string inner) (List.tl words) in
      let others, words = read_formulas (count - 1) words in
      (at_least (int_of_string threshold) nodes inner :: others, words)
  | _ -> failwith "cannot read a formula"

let check_runs () : int =
  let formulas = ref [] and run = ref None and seed = ref "" and runs = ref 0 in
  let read = function
    | "formula" :: words -> formulas := !formulas @ fst (read_formulas 1 words)
    | [ "run"; name; top_tier; correct; members; list; horizon ] ->
        seed := name;
        let trust = { formulas = !formulas; top_tier = set top_tier } in
        let faults = { correct = set correct; members = set members } in
        run := Some (Run.start trust faults (int_of_string_opt list) (int_of_string horizon));
        formulas := [];
        incr runs
    | words -> Run.read (Option.get !run) words
  in
  each_line stdin (fun line ->
      try read (words line) with Differs why -> raise (Differs (Printf.sprintf "seed %s: %s: %s" !seed why line)));
  !runs

let () =
  let fixtures = List.tl (Array.to_list Sys.argv) in
  match List.iter Fixture.check fixtures; check_runs () with
  | exception Differs why -> print_endline ("The core and the model differ. " ^ why); exit 1
  | runs ->
      Printf.printf "The core and the model agree on %d fixtures and %d runs:\n" (List.length fixtures) runs;
      List.iter (fun (rule, times) -> Printf.printf "%9d %s\n" !times rule) Run.tally;
      if List.exists (fun (_, times) -> !times = 0) Run.tally then (
        print_endline "Some rule was never used. Try more seeds.";
        exit 2)
