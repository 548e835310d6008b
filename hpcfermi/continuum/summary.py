"""The results of `solve`, as the JSON document that it prints."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hpcfermi.continuum.dilute import is_dilute, virial_results
from hpcfermi.continuum.gas import Gas
from hpcfermi.continuum.ledger import Ledger
from hpcfermi.continuum.limit import Limit
from hpcfermi.continuum.methods import planner_of
from hpcfermi.continuum.readings import Reading
from hpcfermi.continuum.refining import RANGE_MARGIN
from hpcfermi.continuum.terms import SOURCES
from hpcfermi.stats.constrained import quality
from hpcfermi.support.findings import Finding, fault, listed, warning

_CONVENTIONS = {
    1: "a > 0 binds a pair by E_B = 1/ma², and a < 0 is the repulsion g = −2/ma",
    2: "a is such that a pair is bound by E_B = 1/ma². The other common choice, with "
    "E_B = 4e^(−2γ)/ma², is 1.123 times as long",
    3: "a is the s-wave scattering length, and a > 0 binds a pair by E_B = 1/ma²",
}
_FAULTY_RUN = (
    'the error of {names} cannot be trusted yet, since a run fails the rule "%s" of '
    "docs/results.md; results that are not marked are unaffected"
)


@dataclass(frozen=True)
class Solution:
    """One gas: its part of the document, and its limit if it has any readings."""

    gas: Gas
    document: dict[str, Any]
    limit: Limit | None


def _observables(limit: Limit) -> tuple[dict[str, Any], list[Finding]]:
    found, names = {}, dict[Finding, list[str]]()
    for name in limit.results:
        fit = limit.fit(direction := limit.direction(name))
        cure = "ask for a finer --accuracy, which lengthens the runs"
        cure += f", and give --of {name}" * (name in limit.slow)
        doubts = [
            fault(own.code, _FAULTY_RUN % own.code, cure)
            for reading in limit.doubts(direction, fit)
            for own in reading
        ]
        if not (judged := quality(fit.chi2, fit.dof))["reliable"]:
            doubts.append(fault("poor-fit", "the lattices and boxes disagree on {names}", cure))
        if len({own.entry.lattice for own in limit.readings}) == 1:
            doubts.append(fault("untested", "one lattice alone gives {names}", "solve for longer"))
        for doubt in dict.fromkeys(doubts):
            names.setdefault(doubt, []).append(name)
        # What the user gave, and a free gas's contact, are exact.
        noise = 1e-12 * (1 + abs(value := limit.value(name, fit)))
        budget = {s: own if (own := fit.budget.get(s, 0.0)) > noise else 0.0 for s in limit.sources}
        found[name] = {"value": value, "error": math.hypot(*budget.values()), "budget": budget}
        found[name] |= judged | {"reliable": not doubts}
        if doubts:
            found[name]["failed_rules"] = list(dict.fromkeys(own.code for own in doubts))
    for name, (source, value, budget) in limit.by_products().items():
        error = math.hypot(*budget.values())
        found[name] = found[source] | {"value": value, "error": error, "budget": budget}
    return found, [doubt.naming(own) for doubt, own in names.items()]


def _lattice(ledger: Ledger, limit: Limit, reading: Reading) -> dict[str, Any]:
    gas, entry, lattice = limit.gas, reading.entry, reading.entry.lattice
    runs = ledger.runs(gas, list(ledger.book(gas).entries).index(entry))
    return {
        "sites": lattice.sites,
        "slices": lattice.slices,
        "box": lattice.box,
        **limit.describe(reading),
        "k_fermi_over_cutoff": math.sqrt(2 * limit.fermi_energy) / lattice.cutoff,
        "measurements": reading.count * len(runs),
        "seconds": reading.count * reading.seconds,
        "runs": [str(path.relative_to(ledger.directory)) for path in runs],
    }


def _virial(gas: Gas) -> dict[str, Any]:
    found = {}
    for name, (value, error) in virial_results(gas).items():
        budget = dict.fromkeys(SOURCES, 0.0) | {"series": error * (error > 1e-12 * abs(value))}
        found[name] = {
            "value": value,
            "error": budget["series"],
            "budget": budget,
            "reliable": True,
        }
    return found


def _unread(ledger: Ledger, gas: Gas, readings: Sequence[Reading | None]) -> Iterator[Finding]:
    """What is damaged or missing."""
    for index, reading in enumerate(readings):
        if reading:
            yield from reading.findings
        elif runs := ledger.runs(gas, index):
            reason = (
                f"{next(iter(runs))} is left out, since its lattice is unfinished or unreadable"
            )
            yield warning("left-out", reason, "solve again; `hpcfermi status` shows its state")


def solution(
    ledger: Ledger, gas: Gas, readings: Sequence[Reading | None] | None = None
) -> Solution:
    """From the stored runs, unless their `readings` are at hand."""
    book, goal = ledger.book(gas), ledger.goal
    if readings is None:
        readings = [ledger.read(gas, index) for index in range(len(book.entries))]
    document: dict[str, Any] = {"gas": gas.stated, "method": "runs", "observables": {}}
    document["reached"] = False
    document |= {"lattices": [], "left_out": {}}
    findings, limit = list(_unread(ledger, gas, readings)), None
    if is_dilute(gas):
        document |= {"method": "virial series", "observables": _virial(gas)}
    elif limit := planner_of(gas, goal, 1, book, readings).limit:
        document["observables"], doubts = _observables(limit)
        document["lattices"] = [_lattice(ledger, limit, own) for own in limit.readings]
        document["left_out"] = limit.left_out
        findings += doubts
    else:
        findings.append(warning("too-short", "there are no results yet", "solve for longer"))
    if wanted := document["observables"].get(goal.name):
        is_fine = wanted["error"] <= goal.error(wanted["value"])
        document["reached"] = is_fine and wanted["reliable"]
        if not is_fine:
            found = goal.in_words(goal.share(wanted["error"], wanted["value"]))
            reason = (
                f"the error of {goal.name} is {found}, and not the {goal.in_words(goal.accuracy)} "
                "that was asked for"
            )
            cure = "solve again with a --time that allows for more" if limit else ""
            if wanted["budget"].get("range", 0) > goal.error(wanted["value"]) / RANGE_MARGIN:
                cure = "most of it is the next order in the range, which no run can lower"
            findings.append(warning("accuracy", reason, cure, [goal.name]))
    return Solution(gas, document | listed(findings), limit)


def summarize_points(ledger: Ledger, points: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """From the document of each of its gases. A single one also stands at the top."""
    document = {"of": ledger.goal.name, "accuracy": ledger.goal.accuracy, "seed": ledger.seed}
    document["accuracy_is_absolute"] = ledger.goal.is_absolute
    document |= {"convention": _CONVENTIONS[points[0]["gas"]["dim"]], "points": points}
    if len(points) == 1:
        return points[0] | document
    pairs = zip(ledger.gases, points, strict=True)
    findings = [finding.at(gas.name) for gas, own in pairs for finding in own["findings"]]
    return document | {"reached": all(own["reached"] for own in points)} | listed(findings)


def summarize_solve(ledger: Ledger) -> dict[str, Any]:
    """The document of all that is stored."""
    return summarize_points(ledger, [solution(ledger, gas).document for gas in ledger.gases])
