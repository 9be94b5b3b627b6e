# shellcheck shell=bash
# What `check` and `weaken` share. They work on copies under target/proof.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
work=$root/target/proof
# Enough for the comparison to notice each broken core of `weaken`.
export seeds=60

for tool in coqc ocamlfind; do
    command -v "$tool" >/dev/null || {
        echo "$tool is missing. On Debian: apt-get install --no-install-recommends coq" >&2
        exit 2
    }
done

# Enters a fresh copy of the sources, under this name.
enter_copy() {
    rm -rf "${work:?}/$1"
    mkdir -p "$work/$1"
    cp -r "$root"/conformance/proof/{Theorems.v,model,proofs,examples,compare} "$work/$1"
    cd "$work/$1" || exit 2
}

# Checks these files, after all that they need and that is not checked yet.
compile() {
    local file files
    files=$(coqdep -R . Kith -sort "$@") || return
    for file in $files; do
        [ -e "${file}o" ] || coqc -q -noglob -R . Kith "$file" || return
    done
}

# Makes compare/compare from the model.
build_comparison() {
    compile compare/Extract.v
    mv model.ml model.mli compare
    (
        cd compare || exit 2
        ocamlfind ocamlopt -w -a -c model.mli model.ml
        ocamlfind ocamlopt -w +a-4-40-41-42-44-45-70 -warn-error +a -strict-sequence \
            model.cmx common.ml fixture.ml run.ml compare.ml -o compare
    )
}
