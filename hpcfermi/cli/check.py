"""`hpcfermi check`."""

from pathlib import Path
from typing import Any

import click
import psutil

from hpcfermi.cli.common import (
    Output,
    job_argument,
    json_option,
    node_cores_option,
    node_memory_option,
    read_job_file,
    set_option,
    show_table,
    show_warnings,
)
from hpcfermi.job.durations import format_duration
from hpcfermi.runtime.machine import format_bytes, format_shortfall, memory_refusal, node_memory
from hpcfermi.runtime.planning import advise_ranks, plan, rank_bytes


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
    """Check a job; show its sizes, symmetries, memory and time."""
    job = read_job_file(job_file, settings)
    memory = gigabytes * 1e9 if gigabytes else node_memory()
    cores = cores or psutil.cpu_count(logical=False) or 1
    if (needed := rank_bytes(job, job.run.ranks_per_chain)) > memory:
        cure = _advice(advise_ranks(job, memory, cores), cores)
        raise memory_refusal(job, f"a rank {format_shortfall(needed, memory)}", cure)
    result = plan(job, memory, cores)
    output.result(result, lambda document: _show(document, cores))
    show_warnings(result["warnings"])


def _advice(ranks: int | None, cores: int) -> str:
    if ranks is None:
        return "run fewer ranks on a node than it has cores, with run.ranks_per_chain above 1"
    if ranks == 1:
        return "run one chain on every core, with run.ranks_per_chain = 1"
    return f"set run.ranks_per_chain = {ranks}, on {-(-ranks // cores)} node(s) of {cores} cores"


def _show(result: dict[str, Any], cores: int) -> None:
    sweep, chain, audit = (
        format_duration(result[key])
        for key in ("seconds_per_sweep", "seconds_per_chain", "audit_seconds")
    )
    rows = [
        ("geometry", result["geometry"]),
        ("modes", result["modes"]),
        ("matrix dimension", result["dimension"]),
        ("field", " × ".join(map(str, result["field_shape"]))),
        ("time step τ", f"{result['time_step']:.6g}"),
        ("coupling U", f"{result['on_site_coupling']:.6g}"),
        *(("symmetry", text) for text in result["symmetries"] or ["none: expect complex phases"]),
        ("observables", ", ".join(result["observables"]) or "R and the field alone"),
        ("engine, update", f"{result['engine']}, {result['update']}"),
        ("memory", f"at most about {format_bytes(result['bytes_per_rank'])} a rank"),
        ("time", f"about {sweep} a sweep, {chain} a chain; more at strong coupling"),
        ("audit", f"{format_bytes(result['audit_bytes'])} over all ranks, up to {audit}"),
        ("layout", _advice(result["advised_ranks_per_chain"], cores)),
    ]
    show_table((), rows)
