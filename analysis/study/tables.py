"""Prints the numbers of the study's two pages, as tables, from the files in analysis/results.

Usage: python -m analysis.study.tables
"""

from typing import Any

from . import halving, likeness, limits, liquid_tables, matching, pairing, perturbation, plan, rates
from .panels import MODES, PLACES, SHELLS
from .plan import N0
from .results import Record, Results, having, read_results, time_to_percent
from .words import Table, phase_of, written


def _fitted(fit: dict[str, Any], scale: float = 1.0) -> str:
    return f"{written((fit['value'], fit['error']), scale)}, χ² = {fit['chi2']:.1f}/{fit['dof']}"


def _price(record: Record, name: str) -> str:
    return f"{float(f'{time_to_percent(record, name):.2g}'):g}" if name in record else "lost"


def cost(results: Results) -> Table:
    """The runs and CPU minutes of each question."""
    yield "question", "runs", "CPU minutes"
    for question in (*plan.QUESTIONS, ""):
        start = question and f"{question}/"
        records = [r for name, series in results.items() if name.startswith(start) for r in series]
        yield question or "all", len(records), f"{sum(r['seconds'] for r in records) / 60:.1f}"


def papers_run(results: Results) -> Table:
    """Question a."""
    yield "run", "⟨σ⟩", "negative signs", "independent samples", "rate, 95% bound", "audit"
    for scheme in ("forward", "split", "slice"):
        records, signs = results[f"a/{scheme}"], limits.negative_signs(results, scheme)
        means = ", ".join(f"{r['name']} {written(r['field_mean'])}" for r in records)
        count, bound = f"{signs['negative']} of {signs['measurements']}", f"{signs['rate']:.2%}"
        yield scheme, means, count, round(signs["samples"]), bound, records[0].get("audit", "")


def onset(results: Results) -> Table:
    """Question b."""
    yield "varied", *plan.CHANNELS
    for along, (_, place) in PLACES.items():
        series = [sorted(limits.variation(results, c, along), key=place) for c in plan.CHANNELS]
        yield along, *("; ".join(f"{place(r):.3g}: {phase_of(r)}" for r in one) for one in series)
    volumes = sorted(limits.variation(results, "charge", "volume"), key=PLACES["volume"][1])
    expected = "; ".join(f"{limits.linear_phase(r['spacing']):.2f}" for r in volumes)
    yield "volume, from the field's mean", "", expected, ""
    limit = [limits.phase_at_no_step(limits.variation(results, c, "step")) for c in plan.CHANNELS]
    yield "step → 0", *map(_fitted, limit)
    slopes = [limits.free_energy(limits.variation(results, c, "volume")) for c in plan.CHANNELS]
    yield "10⁴ Δf", *(_fitted(fit, 1e4) for fit in slopes)


def weights(results: Results) -> Table:
    """Question c: χ and κ per mode, each with its CPU seconds to 1%."""
    yield "weight", "case", "gN₀", "χ", "price", "κ", "price", "share that counts"
    for name, records in results.items():
        for r in records if name.startswith("c/") and name != "c/thin" else ():
            names = "spin_susceptibility", "compressibility"
            cells = [cell for n in names for cell in (written(r.get(n)), _price(r, n))]
            share = written(r.get("effective_fraction"))
            yield name, r["name"], f"{r['coupling']:.2f}", *cells, share
    for r in results["c/exact-abs"]:
        chi, kappa = (f"{value:.4f}" for value in limits.exact_weights(r["name"]).values())
        yield "exact", r["name"], f"{r['coupling']:.2f}", chi, "", kappa, "", ""


def symmetrized(results: Results) -> Table:
    """Question c."""
    yield "Λ/p_F", "spread of log R", "relative to that of log det"
    for r in results["c/thin"]:
        yield r["spacing"], written(r.get("spread")), written(r.get("relative_spread"))


def ladders(results: Results) -> Table:
    """Questions d and e: every run of the gas that measured the responses."""
    yield "series", "gN₀", "T", "slices", "sign", "density·2π", "χ", "κ", "step", "price of χ"
    kinds = "d/spin", "d/fine", "d/large", "d/cold", "e/"
    for name, records in results.items():
        for r in records if name.startswith(kinds) else ():
            cells = [written(r.get(n), 1 / (2 * N0)) for n in ("density", "dm_dh", "dn_dmu")]
            place = f"{r['coupling']:.2f}", f"{r['temperature']:.3f}", r["slices"]
            yield (
                name,
                *place,
                phase_of(r),
                *cells,
                written(r.get("fermi_step")),
                _price(r, "dm_dh"),
            )


def reaches(results: Results) -> Table:
    """Question d: where a core-hour gives the phase to 1%. A star marks an extrapolation."""
    yield "series", "gN₀ or T", "χ there"
    for name, records in results.items():
        if name.startswith(("d/spin", "d/shifted", "d/charge", "d/cold")):
            kind, theory = name[2:].split("-")
            limit, between = limits.reach(records, "temperature" if kind == "cold" else "coupling")
            strength = matching.curve(results, theory, "dm_dh").at(limit)
            yield name, written(limit) + "*" * (not between), written(strength) * (kind != "cold")


def halves(results: Results) -> Table:
    """Question d: where the sign in `spin` is one half."""
    yield "theory", "time step or box", "gN₀", "χ there"
    for theory in plan.THEORIES:
        strengths = halving.half_strengths(results, theory)
        for step, coupling in halving.half_couplings(results, theory).items():
            yield theory, step, written(coupling), written(strengths[step])
        if theory in plan.LARGE_BOX:
            records = results[f"d/large-{theory}"]
            found = halving.half_coupling(records), halving.own_half_strength(records)
            yield theory, "large box", *map(written, found)


def fits(results: Results) -> Table:
    """The quality of the fits behind the matching, and the time step's effect on χ."""
    names = "dm_dh", "dn_dmu", "fermi_step"
    yield "theory", *(f"χ²/dof of {name}" for name in names), "gN₀", "χ at τ = 0.25", "at τ → 0"
    for theory in plan.THEORIES:
        curves = [matching.curve(results, theory, name) for name in names]
        coupling = results[f"e/step-{theory}"][0]["coupling"]
        values = [written(curves[0].at((coupling, 0), step)) for step in (plan.TIME_STEP, 0)]
        yield theory, *("{:.1f}/{}".format(*c.quality()) for c in curves), f"{coupling:g}", *values


def matches(results: Results) -> Table:
    """Questions d and e, at τ → 0: the matched gN₀, and the shell's κ and step over the full's."""
    yield "full gN₀", "α", "χ", *(f"Λ = {theory}" for theory in SHELLS)
    for coupling in (0.2, 0.4, 0.6, 0.8):
        cells = []
        for theory in SHELLS:
            found = (
                matching.mismatch(results, theory, coupling, n) for n in ("dn_dmu", "fermi_step")
            )
            percents = "; ".join(written(pair, 100) + "%" for pair in found)
            cells.append(f"{written(matching.match(results, theory, coupling))}; {percents}")
        strength = matching.curve(results, "full", "dm_dh").at((coupling, 0), 0)
        yield coupling, f"{matching.alpha(coupling):.2f}", written(strength), *cells


def second_order(results: Results) -> Table:
    """Question e: Monte Carlo less perturbation theory, in units of 2N₀."""
    yield "theory", "gN₀", "χ", "κ", "density"
    for theory in plan.THEORIES:
        for r in results[f"e/weak-{theory}"]:
            expected = perturbation.second_order(matching.job_of(theory, r["coupling"]))
            names = "dm_dh", "dn_dmu", "density"
            gaps = [(r[n][0] - expected[n], r[n][1]) if n in r else None for n in names]
            yield theory, f"{r['coupling']:.2f}", *(written(gap, 1 / (2 * N0)) for gap in gaps)


def series(results: Results) -> Table:
    """Question e: what the interaction adds to 2N₀·∂μ/∂n."""
    yield "α", "full theory", "series to α", "to α²", "to α³"
    published = perturbation.inverse_compressibility_series()
    for coupling in (0.1, 0.2, 0.4, 0.6, 1.0):
        alpha, found = matching.alpha(coupling), matching.added_stiffness(results, coupling)
        orders = (f"{published.cutdeg(order)(alpha) - 1:.3f}" for order in (1, 2, 3))
        yield f"{alpha:.3f}", written(found), *orders


def lattices(results: Results) -> Table:
    """Question f, for rising p_F/δp."""
    yield "modes", "stiffness", "exchange", "κ", "response at δp", "χ"
    for modes in MODES:
        free = [likeness.measures(modes, steps) for steps in likeness.STEPS]
        cells = [", ".join(f"{f[name]:.2f}" for f in free) for name in ("stiffness", "exchange")]
        for name in ("compressibility", "density_response", "spin_susceptibility"):
            records = having(results[f"f/{modes}"], name)
            cells.append(", ".join(written(limits.response(r, name)) for r in records))
        yield modes, *cells


def line(results: Results) -> Table:
    """The 1D gas in the continuum limit, and its distance from the exact value in errors."""
    yield "μ", "density", "dn_dmu", "dm_dh"
    for mu in plan.LINE_MUS:
        cells = []
        for name, exact in limits.exact_responses(mu).items():
            value, error = limits.continuum(results[f"line/{mu}"], name)
            cells.append(f"{written((value, error))}, {(value - exact) / error:+.1f}σ")
        yield mu, *cells


TABLES = (
    *(cost, papers_run, onset, weights, symmetrized, ladders, reaches, halves, fits),
    *(matches, second_order, series, lattices, line),
    *liquid_tables.TABLES,
    pairing.table,
    *rates.TABLES,
)

if __name__ == "__main__":
    stored = read_results()
    for table in (*TABLES, liquid_tables.colder_masses):
        head, *rows = (f"| {' | '.join(map(str, row))} |" for row in table(stored))
        print(table.__doc__, "", head, "|---" * (head.count("|") - 1) + "|", *rows, "", sep="\n")
