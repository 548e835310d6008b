"""The panels from which draw.py assembles the study's figures. Each fills one pair of axes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcfermi.report.style import COLOURS, GREY, marks

from . import halving, likeness, limits, matching, perturbation, plan
from .plan import N0
from .results import Record, Results, having, time_step, time_to_percent

THEORY_LABELS = {"full": "full theory"} | {
    theory: f"shell, Λ = {theory} $p_F$" for theory in plan.THEORIES if theory != "full"
}
CHANNEL_LABELS = {"spin": "spin", "charge": "charge", "shifted": "shifted charge"}
MODES = (*plan.WINDOWS, "cartesian")
STRENGTH = "physical coupling: $χ/2N_0$"
# The full theory gets no further. The thinnest shell does, with nothing to be compared with.
_STRENGTHS = (0.95, 2.7)
SHELLS = ("0.7", "0.5", "0.3")
LINE = {"linestyle": "-", "linewidth": 0.8}
PLACES: dict[str, tuple[str, Callable[[Record], float]]] = {
    "coupling": ("bare coupling $gN_0$", lambda r: r["coupling"]),
    "temperature": ("temperature $T/E_F$", lambda r: r["temperature"]),
    "cutoff": ("cutoff $Λ/p_F$", lambda r: r["cutoff"]),
    "volume": ("volume $V p_F^2$", lambda r: r["volume"]),
    "step": ("time step $τE_F$", time_step),
    "field": ("sites a side of the field", lambda r: r["sites"]),
}


def legend(axes: Any, place: Any = "best", **options: Any) -> None:
    """A small legend without a frame."""
    axes.legend(loc=place, fontsize=8, frameon=False, handlelength=1.4, labelspacing=0.3, **options)


def points(axes: Any, rows: Sequence[Sequence[float]], style: dict[str, Any], label: Any) -> None:
    """Rows of x, value and error."""
    if rows:
        axes.errorbar(*zip(*sorted(map(tuple, rows)), strict=True), capsize=2, label=label, **style)


def phases(
    axes: Any,
    records: Sequence[Record],
    place: Callable[[Record], float],
    style: dict[str, Any],
    label: str,
) -> None:
    """The average phase. One that is lost in its noise is an arrow down from its upper bound."""
    measured = [(place(r), *r["average_phase"]) for r in having(records, "average_phase")]
    points(axes, measured, style | LINE, label)
    for record in having(records, "phase_below"):
        bound = record["phase_below"]
        axes.errorbar(place(record), bound, 0.6 * bound, uplims=True, color=style["color"])
        axes.plot(place(record), bound, "_", color=style["color"], markersize=8)
    axes.set(ylabel="average sign or phase", ylim=(0, 1.06))


def theory_marks(theory: str) -> dict[str, Any]:
    """Each theory looks the same in every panel."""
    return marks(list(plan.THEORIES).index(theory))


def field_means(axes: Any, results: Results) -> None:
    """⟨σ⟩ of each run of question a."""
    runs = [(s, r) for s in ("forward", "slice", "split") for r in results[f"a/{s}"]]
    points(axes, [(i, *r["field_mean"]) for i, (_, r) in enumerate(runs)], marks(0), None)
    axes.set_xticks(range(len(runs)), [f"{s}\n{r['name']}" for s, r in runs], fontsize=8)
    axes.set_ylabel("field mean ⟨σ⟩")


def rare_signs(axes: Any, results: Results) -> None:
    """The upper bounds on the rate of negative signs."""
    schemes = {scheme: limits.negative_signs(results, scheme) for scheme in ("forward", "split")}
    bars = axes.bar(list(schemes), [100 * s["rate"] for s in schemes.values()], color=COLOURS[0])
    axes.bar_label(bars, [f"{s['negative']} of {s['measurements']}" for s in schemes.values()])
    axes.set_ylabel("negative signs:\n95% upper bound (%)")
    axes.margins(y=0.15)


def onset(axes: Any, results: Results, along: str) -> None:
    """The shell's phase in each channel along one parameter."""
    title, place = PLACES[along]
    for series, (channel, anchor) in enumerate(plan.ANCHORS.items()):
        records, label = limits.variation(results, channel, along), CHANNEL_LABELS[channel]
        label += "" if along == "coupling" else f", $gN_0$ = {anchor}"
        phases(axes, records, place, marks(series), label)
    axes.set_xlabel(title)


def weight_prices(axes: Any, results: Results, exact: bool) -> None:
    """The CPU time that each weight needs for χ to 1%. A lost χ is an arrow at the right edge."""
    prefix = "c/exact-" if exact else "c/"
    for row, weight in enumerate(plan.WEIGHTS):
        records = results[prefix + weight]
        axes.axhline(row + 0.5, color=GREY, linewidth=0.3)
        for series, record in enumerate(records):
            height = row + 0.2 * (series - (len(records) - 1) / 2)
            if "spin_susceptibility" in record:
                case = f"$gN_0$ = {record['coupling']:.2f}, T = {record['temperature']:g}"
                price = time_to_percent(record, "spin_susceptibility")
                axes.plot(price, height, label=case if weight == "spin" else None, **marks(series))
            else:
                edge = {"transform": axes.get_yaxis_transform(), "color": COLOURS[series]}
                axes.plot(0.96, height, marker="$→$", markersize=9, **edge)
    names = ["abs, in spin" if weight == "spin" else weight for weight in plan.WEIGHTS]
    axes.set_yticks(range(len(names)), names)
    axes.set(xscale="log", xlabel="CPU seconds for χ to 1%", ylim=(len(names) - 0.5, -0.5))
    axes.margins(x=0.2)
    legend(axes, "upper center", bbox_to_anchor=(0.5, -0.25))


def symmetrized_error(axes: Any, results: Results) -> None:
    """What symmetrizing does to log|det|, as the shell gets thinner."""
    rows = [(r["spacing"], *r["relative_spread"]) for r in having(results["c/thin"], "spread")]
    points(axes, rows, marks(0), "measured")
    x, value, _ = max(rows)
    axes.plot([0, x], [0, value], "--", color=GREY, linewidth=0.8, label="an error of first order")
    axes.set(xlabel=PLACES["cutoff"][0], ylabel="relative error of log|det|", ylim=(0, 0.7))
    axes.set_xlim(left=0)
    legend(axes, "upper left")


def _strength(results: Results, theory: str) -> Callable[[Record], float]:
    fit = matching.curve(results, theory, "dm_dh")
    function = fit.through([value for value, _ in fit.pairs])
    return lambda record: function(record["coupling"], plan.TIME_STEP)


def signs(axes: Any, results: Results) -> None:
    """The sign of every theory in the spin channel, against the physics that it describes."""
    for theory, label in THEORY_LABELS.items():
        records = matching.ladder(results, theory)
        phases(axes, records, _strength(results, theory), theory_marks(theory), label)
    axes.set(xlabel=STRENGTH, xlim=_STRENGTHS)
    legend(axes, "lower left")


def halving_strengths(axes: Any, results: Results) -> None:
    """The χ at which each theory's sign in the spin channel is ½, against the time step."""
    for theory, label in THEORY_LABELS.items():
        rows = [(step, *pair) for step, pair in halving.half_strengths(results, theory).items()]
        points(axes, rows, theory_marks(theory) | LINE, label)
    axes.set(xlabel=PLACES["step"][0], ylabel="$χ/2N_0$ at which the sign is ½")


def large_box(axes: Any, results: Results) -> None:
    """The sign in the spin channel against each run's own χ, in two boxes."""
    for theory in plan.LARGE_BOX:
        for series, face in (("spin", "none"), ("large", None)):
            records = having(results[f"d/{series}-{theory}"], "dm_dh")
            (x, dx), (y, dy) = (
                np.array([r[key] for r in records]).T for key in ("dm_dh", "average_phase")
            )
            style = theory_marks(theory) | LINE | {"markerfacecolor": face}
            axes.errorbar(x / (2 * N0), y, dy, dx / (2 * N0), **style)
    axes.set(xlabel=STRENGTH, ylabel="average sign", ylim=(0, 1.06))


def complex_phases(axes: Any, results: Results) -> None:
    """The same in the shifted charge channel."""
    for theory in plan.MATCHED:
        records, label = results[f"d/shifted-{theory}"], THEORY_LABELS[theory]
        phases(axes, records, _strength(results, theory), theory_marks(theory), label)
    axes.set(xlabel=STRENGTH, xlim=_STRENGTHS)
    legend(axes, "center right")


def prices(axes: Any, results: Results) -> None:
    """The price of χ in every theory."""
    for theory in plan.THEORIES:
        records, place = (
            having(matching.ladder(results, theory), "dm_dh"),
            _strength(results, theory),
        )
        rows = [(place(r), time_to_percent(r, "dm_dh")) for r in records]
        axes.plot(*zip(*rows, strict=True), **theory_marks(theory) | LINE)
    axes.axhline(limits.CORE_HOUR, color=GREY, linestyle=":")
    axes.text(1, 0.3 * limits.CORE_HOUR, "a core-hour", color=GREY, fontsize=8)
    axes.set(xlabel=STRENGTH, ylabel="CPU seconds for χ to 1%", yscale="log", xlim=_STRENGTHS)


def second_observable(axes: Any, results: Results, name: str) -> None:
    """Another observable against χ. Theories with the same physics would share one curve."""
    unit = 2 * N0 if name == "dn_dmu" else 1
    for theory in plan.THEORIES:
        records = having(having(matching.ladder(results, theory), "dm_dh"), name)
        (x, dx), (y, dy) = (np.array([r[key] for r in records]).T for key in ("dm_dh", name))
        style = theory_marks(theory) | LINE
        axes.errorbar(x / (2 * N0), y / unit, dy / unit, dx / (2 * N0), **style)
    label = "compressibility $κ/2N_0$" if name == "dn_dmu" else "step in n(p)"
    axes.set(xlabel=STRENGTH, ylabel=label, xlim=_STRENGTHS)


def cooling(axes: Any, results: Results) -> None:
    """The sign of three theories that were matched at T = 0.2."""
    for theory in plan.MATCHED:
        records = results[f"d/cold-{theory}"]
        phases(axes, records, PLACES["temperature"][1], theory_marks(theory), THEORY_LABELS[theory])
    axes.set_xlabel(PLACES["temperature"][0])


def mismatches(axes: Any, results: Results) -> None:
    """What is left of the dependence on Λ once χ is matched."""
    names = {"dn_dmu": "compressibility", "fermi_step": "step in n(p)"}
    for series, (name, label) in enumerate(names.items()):
        for coupling, filled in ((0.4, "none"), (0.8, None)):
            found = [matching.mismatch(results, theory, coupling, name) for theory in SHELLS]
            rows = [(float(t), 100 * v, 100 * e) for t, (v, e) in zip(SHELLS, found, strict=True)]
            style = marks(4 + series) | LINE | {"markerfacecolor": filled}
            points(axes, rows, style, f"{label}, α = {matching.alpha(coupling):.2f}")
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel=PLACES["cutoff"][0], ylabel="shell over full theory (%)", ylim=(-28, 21))
    legend(axes, "lower right")


def running(axes: Any, results: Results) -> None:
    """The matched coupling of each shell against the gas's α."""
    couplings = (0.2, 0.4, 0.6, 0.8)
    alphas = [matching.alpha(coupling) for coupling in couplings]
    axes.plot(alphas, couplings, label=THEORY_LABELS["full"], **theory_marks("full") | LINE)
    for theory in SHELLS:
        found = [matching.match(results, theory, coupling) for coupling in couplings]
        rows = [(x, *pair) for x, pair in zip(alphas, found, strict=True)]
        points(axes, rows, theory_marks(theory) | LINE, THEORY_LABELS[theory])
    axes.set(xlabel="α = −1/ln($k_F a$)", ylabel="bare $gN_0$ with the same χ")
    legend(axes)


def weak_coupling(axes: Any, results: Results) -> None:
    """The two responses beside the second order on the same modes, at the same time step."""
    couplings = np.linspace(0, 0.4, 9)
    for theory in ("full", "0.5", "0.3"):
        expected = [perturbation.second_order(matching.job_of(theory, u)) for u in couplings]
        style = theory_marks(theory)
        for name in ("dm_dh", "dn_dmu"):
            values = [entry[name] / (2 * N0) for entry in expected]
            axes.plot(couplings, values, color=style["color"], linewidth=0.8)
            records = having(results[f"e/weak-{theory}"], name)
            rows = [(r["coupling"], *np.array(r[name]) / (2 * N0)) for r in records]
            points(axes, rows, style, THEORY_LABELS[theory] if name == "dm_dh" else None)
    axes.text(0.41, 1.3, "χ")
    axes.text(0.41, 0.75, "κ")
    axes.set(xlabel=PLACES["coupling"][0], ylabel="response / $2N_0$", xlim=(0, 0.44))
    legend(axes, "upper left")


def published_series(axes: Any, results: Results) -> None:
    """What the interaction adds to ∂μ/∂n in the full theory, beside the series at T = 0."""
    alphas, series = np.linspace(0, 0.6), perturbation.inverse_compressibility_series()
    for order, line in enumerate((":", "--", "-"), 1):
        values = series.cutdeg(order)(alphas) - 1
        axes.plot(alphas, values, line, color=GREY, linewidth=0.8, label=f"T = 0, order {order}")
    couplings = (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
    rows = [(matching.alpha(u), *matching.added_stiffness(results, u)) for u in couplings]
    points(axes, rows, theory_marks("full"), "full theory, T = 0.2 $E_F$")
    axes.set(xlabel="α = −1/ln($k_F a$)", ylabel="$2N_0$ (1/κ − 1/κ$_{free}$)")
    legend(axes)


def like_the_gas(axes: Any, name: str) -> None:
    """Stiffness or exchange against the spacing."""
    steps = likeness.STEPS
    for series, modes in enumerate(MODES):
        values = [likeness.measures(modes, count)[name] for count in steps]
        label = "Cartesian" if modes == "cartesian" else f"polar, {modes}"
        size = {"markersize": 7 if series == 0 else 4}
        axes.plot(
            [1 / count for count in steps], values, label=label, **marks(series) | LINE | size
        )
    axes.axhline(1, color=GREY, linewidth=0.5)
    axes.set(xlabel="spacing $δp/p_F$", ylabel=f"{name} (the gas has 1)", xlim=(0, 0.36))


def lattice_response(axes: Any, results: Results, name: str) -> None:
    """The density response of each lattice, at k = 0 or at k = δp."""
    for series, modes in enumerate(MODES):
        found = [(r["spacing"], limits.response(r, name)) for r in results[f"f/{modes}"]]
        points(axes, [(x, *pair) for x, pair in found if pair], marks(series) | LINE, None)
    label = "response at k = " + ("0" if name == "compressibility" else "δp") + ", over $κ_{free}$"
    axes.set(xlabel="spacing $δp/p_F$", ylabel=label, xlim=(0, 0.36))


def exact_gas(axes: Any, results: Results) -> None:
    """The 1D gas of jobs/gas-1d.toml in the continuum limit, on its exact curves."""
    mus = np.linspace(-1.2, 2.2, 24)
    exact = [limits.exact_responses(mu) for mu in mus]
    labels = {"density": "density", "dm_dh": "spin susceptibility", "dn_dmu": "compressibility"}
    for series, (name, label) in zip((4, 5, 6), labels.items(), strict=True):
        style = marks(series) | ({"color": "black"} if series == 6 else {})
        axes.plot(mus, [entry[name] for entry in exact], color=style["color"], linewidth=0.9)
        rows = [(mu, *limits.continuum(results[f"line/{mu}"], name)) for mu in plan.LINE_MUS]
        points(axes, rows, style, label)
    axes.set(xlabel="chemical potential μ", ylabel="per length", ylim=(0, 0.85))
    legend(axes, "upper left")
