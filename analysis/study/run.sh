#!/usr/bin/env bash
# Runs the study of docs/findings.md, or continues it.
# Usage: analysis/study/run.sh [QUESTION...]    with questions from a to e; all by default
# RUNS names the output directory, and HPCFERMI the command, as in "mpirun -n 2 .venv/bin/hpcfermi".
set -euo pipefail

root=$(cd "$(dirname "$0")/../.." && pwd)
runs=${RUNS:-runs/study}
read -ra hpcfermi <<<"${HPCFERMI:-}"
((${#hpcfermi[@]})) || hpcfermi=("$root/.venv/bin/hpcfermi")

scan() { # NAME JOB OPTION...
    "${hpcfermi[@]}" scan "$root/jobs/$2.toml" --output "$runs/$1" "${@:3}"
}

g=field.contact_coupling
charge=(--set field.channel=charge)
strong=(--set "$g=9" --set run.update=site --set run.thermalize=10 --set run.sweeps=50)
windows=(--vary field.window=exact,nearest,disc)

question_a() {
    local starts=(--vary run.start=hot,cold --set run.audit=false)
    scan a-forward paper --vary time.scheme=forward "${starts[@]}"
    scan a-split paper --vary time.scheme=split "${starts[@]}" --set run.sweeps=90
    # Every sweep from the cold start is recorded, and every step is an exact Metropolis step.
    scan a-slice paper --vary run.update=slice --set run.chains=1 --set run.thermalize=0 \
        --set run.sweeps=30
}

question_b() {
    local temperature=time.temperature,time.slices
    local cutoffs=(--set field.sites=17 --vary fermions.n_radial=1,2,3)
    # These hold the shell's edge (N_p + ½)δp, the density of states and the field's spacing.
    local volume=fermions.spacing,fermions.n_radial,fermions.n_directions,field.sites
    local small=0.333333:1:18:9 large=0.142857:3:44:21
    scan b-spin-coupling study/shell --vary $g=2,4,6,8,9,10,12
    scan b-spin-step study/shell "${strong[@]}" --set $g=12 --vary time.slices=24
    scan b-spin-step-onset study/shell "${strong[@]}" --set $g=10 --vary time.slices=24
    scan b-spin-window study/shell "${strong[@]}" --set run.update=slice \
        --set field.window=nearest --vary $g=10,12
    scan b-spin-temperature study/shell "${strong[@]}" --vary $temperature=0.3:8,0.15:16
    scan b-spin-cutoff study/shell "${strong[@]}" "${cutoffs[@]}"
    scan b-spin-volume study/shell "${strong[@]}" --vary $volume=$small,$large
    scan b-charge-coupling study/shell "${charge[@]}" --set run.sweeps=150 \
        --vary $g,run.update=1:auto,2:auto,4:auto
    scan b-charge-coupling study/shell "${charge[@]}" --set run.sweeps=50 \
        --vary $g,run.update=6:site,8:site
    scan b-charge-temperature study/shell "${charge[@]}" \
        --vary $temperature=0.4:6,0.3:8,0.15:16,0.1:24
    scan b-charge-cutoff study/shell "${charge[@]}" --set run.sweeps=90 "${cutoffs[@]}"
    scan b-charge-volume study/shell "${charge[@]}" --set run.sweeps=70 --vary $volume=$small,$large
}

question_c() {
    local weights=full:abs,full:abs-real,symmetrized:abs,patch:abs,no-scattering:abs
    scan c-charge study/weights --vary ensemble.vertex,ensemble.weight=$weights \
        --vary $g=0.25,0.5,1,2,4,8
    scan c-spin study/weights --set field.channel=spin --set run.sweeps=100 \
        --vary ensemble.vertex=full,symmetrized,patch,no-scattering --vary $g=0.5,2
    # The paper's limit: δp, Λ and the thermal momentum shrink together against p_F.
    local keys=fermions.n_radial,fermions.spacing,time.temperature,fermions.n_directions
    local one=1:0.4:0.4:16,1:0.2:0.2:32,1:0.1:0.1:62,1:0.05:0.05:126
    local two=2:0.3:0.3:20,2:0.2:0.2:32,2:0.1:0.1:62
    scan c-cutoff study/weights --set ensemble.vertex=symmetrized --set run.sweeps=60 \
        --vary $keys=$one,$two
}

question_d() { # The effective theory's points are those of question b.
    local quadratic=(--set fermions.dispersion=quadratic)
    scan d-quadratic-spin study/shell "${quadratic[@]}" --set run.update=site --set run.sweeps=60 \
        --vary $g=8,10
    scan d-quadratic-charge study/shell "${quadratic[@]}" "${charge[@]}" --set run.sweeps=150 \
        --vary $g=0.05,0.15,0.5,1,2,4
    # Each mu holds the filling at 0.70.
    scan d-cubic-spin study/cubic --set run.thermalize=10 --set run.sweeps=50 \
        --vary $g,fermions.mu=8:0.1,12:-0.336,16:-0.78
    scan d-cubic-charge study/cubic "${charge[@]}" --set run.update=global --set run.measure=phase \
        --set run.thermalize=10 --set run.sweeps=60 --vary $g=0.03,0.1,0.3,1,2,4
}

question_e() {
    scan e-cutoff study/response --vary fermions.n_radial=1,2 "${windows[@]}"
    scan e-cutoff study/response --set run.sweeps=20 --vary fermions.n_radial=3 "${windows[@]}"
    # A response is far less noisy in the channel whose field does not couple to it.
    scan e-charge study/response "${charge[@]}" --set run.measure=basic --set run.sweeps=40 \
        --vary fermions.n_radial=1,2,3 "${windows[@]}"
    scan e-free study/response --set $g=0 --set run.chains=1 --set run.thermalize=0 \
        --set run.sweeps=5 --vary fermions.n_radial=1,2,3 "${windows[@]}"
}

(($#)) || set -- a b c d e
for question; do
    if [[ $question != [a-e] ]]; then
        echo "error: no question $question; choose from a, b, c, d and e" >&2
        exit 2
    fi
done
for question; do
    "question_$question"
done
