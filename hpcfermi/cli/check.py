"""`hpcfermi check`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from hpcfermi.cli.common import (
    Output,
    job_argument,
    json_option,
    node_cores_option,
    node_memory_option,
    set_option,
    show_table,
    show_warnings,
)
from hpcfermi.job.durations import format_duration
from hpcfermi.job.reading import parse_settings, read_toml
from hpcfermi.machine.resources import format_bytes, node_size
from hpcfermi.model.geometries.facets import Scale
from hpcfermi.planning.forecast import describe_physics, forecast, require_fit
from hpcfermi.planning.layouts import Node, advice_in_words
from hpcfermi.planning.loading import load_job


@click.command()
@job_argument
@set_option
@node_memory_option
@node_cores_option
@json_option
def check(
    job_file: Path,
    settings: tuple[str, ...],
    gigabytes: float | None,
    cores: int | None,
    output: Output,
) -> None:
    """Check a job; show its physics, sizes, symmetries, memory and time."""
    if "gas" in (tables := read_toml(job_file)) and not settings:
        output.result(_describe_gases(tables), _show_gases)
        return
    job = load_job(job_file, parse_settings(settings))
    memory, cores = node_size(gigabytes, cores)
    require_fit(job, memory, cores)
    physics = describe_physics(job)
    result = forecast(job, memory, cores) | {"physics": {k: s.value for k, s in physics.items()}}
    advice = advice_in_words(job, Node(memory, cores))
    output.result(result, lambda document: _show(document, physics.values(), advice))
    show_warnings(result["warnings"])


def _describe_gases(tables: dict[str, Any]) -> dict[str, Any]:
    """The first lattice that `solve` would take for each, or its refusal."""
    # The error analysis takes seconds to import, and only this case needs it.
    from hpcfermi.continuum.dilute import is_dilute
    from hpcfermi.continuum.gas import stated_gases
    from hpcfermi.continuum.methods import first_lattice

    points: list[dict[str, Any]] = []
    for gas in stated_gases(tables):
        if is_dilute(gas):
            points.append({"gas": gas.name, "t_over_t_fermi": "dilute: it needs no runs"})
            continue
        first, temperature = first_lattice(gas)
        rough = {"gas": gas.name, "t_over_t_fermi": float(f"{temperature:.2g}")}
        points.append(rough | {"sites": first.sites, "slices": first.slices})
    return {"points": points}


def _show_gases(result: dict[str, Any]) -> None:
    headings = "gas", "T/T_F, roughly", "sites a side, at first", "slices"
    show_table(headings, (list(own.values()) for own in result["points"]))
    print("`hpcfermi solve` says after its first runs how long it will take.")


def _show(result: dict[str, Any], physics: Iterable[Scale], advice: str) -> None:
    sweep, chain, audit = (
        format_duration(result[key])
        for key in ("seconds_per_sweep", "seconds_per_chain", "audit_seconds")
    )
    if route := result["audit_route"]:
        memory = format_bytes(result["audit_bytes"])
        audit = f"by {route.in_words}: {memory} over all ranks, up to {audit}"
    else:
        audit = "only of the vertex Σ" if result["job"]["run"]["audit"] else "none"
    left_out: dict[str, list[str]] = {}
    for name, reason in result["left_out"].items():
        left_out.setdefault(reason, []).append(name)
    phases = "complex phases" if result["job"]["time"]["temperature"] else "negative signs"
    rows = [
        ("geometry", result["geometry"]),
        *(
            (label, (v if isinstance(v, str) else f"{v:.4g}") + f" ({note})" * bool(note))
            for label, v, note in physics
        ),
        ("modes", result["modes"]),
        ("modes × slices", result["dimension"]),
        ("shape of the auxiliary field", " × ".join(map(str, result["field_shape"]))),
        ("time step τ", f"{result['time_step']:.6g}"),
        ("coupling U on a site", f"{result['on_site_coupling']:.6g}"),
        *(("symmetry", text) for text in result["symmetries"] or [f"none: expect {phases}"]),
        (
            "observables",
            ", ".join(result["observables"]) or "only the sign and the auxiliary field",
        ),
        *(("left out", f"{', '.join(names)}: {reason}") for reason, names in left_out.items()),
        *[("cheaper channel", result["cheaper_channel"])] * bool(result["cheaper_channel"]),
        ("engine, update", f"{result['engine']}, {result['update']}"),
        ("memory", f"at most about {format_bytes(result['bytes_per_rank'])} a rank"),
        ("time", f"about {sweep} a sweep, {chain} a chain; more at strong coupling"),
        ("audit", audit),
        ("advised layout", advice),
    ]
    if shell := result["advised_shell"]:
        rows.append(("advised shell", ", ".join(f"{key} = {v}" for key, v in shell.items())))
    show_table((), rows)
