"""Figures of spectra in real frequency: one with its band, and many over their momenta."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.dynamics.answer import Answer, Dispersion, Request
from hpcfermi.dynamics.kinds import GREEN, RADIO, SPINS
from hpcfermi.dynamics.source import has_radio_spectrum
from hpcfermi.report.style import COLOUR_MAP, COLOURS, GREY, Plot, add_legend, panels
from hpcfermi.report.writing import check_folder, write_figures
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError
from hpcfermi.support.findings import Finding, warning
from hpcfermi.theory.symmetry import equal_spins

FORMATS = ("png", "pdf")


def vector_text(vector: Sequence[float] | Array) -> str:
    """A momentum, to three digits."""
    text = ", ".join(f"{round(own, 9) + 0.0:.3g}" for own in vector)
    return f"({text})" if len(vector) > 1 else text


def draw_spectrum(axes: Any, omega: Array, low: Array, high: Array, best: Array) -> None:
    """An estimate in its band."""
    look = {"color": COLOURS[0], "linewidth": 0, "alpha": 0.25}
    axes.fill_between(omega, low, high, label="95% band", **look)
    axes.plot(omega, best, color=COLOURS[0], linewidth=1.2, label="estimate")
    axes.margins(x=0)
    axes.set_ylim(bottom=0)


def draw_map(axes: Any, places: Array, omega: Array, values: Array, top: float) -> Any:
    """A column of colours for each momentum, which is blank where the values are NaN."""
    middles = (places[1:] + places[:-1]) / 2
    ends = (
        2 * places[[0, -1]] - middles[[0, -1]] if len(middles) else places + np.array([-0.5, 0.5])
    )
    sides = np.concatenate([ends[:1], middles, ends[1:]])
    levels = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    look = {"cmap": COLOUR_MAP, "vmin": 0, "vmax": top, "rasterized": True}
    mesh = axes.pcolormesh(sides, levels, values.T, **look)
    axes.axhline(0, color="white", linewidth=0.6, linestyle=":")
    return mesh


def spectrum_plot(answer: Answer) -> Plot:
    """The spectrum that was asked for."""
    source, own, (figure, (axes,)) = answer.source, answer.spectrum, panels(1, stretch=1.5)
    order = np.argsort(own.omega)
    draw_spectrum(axes, *(values[order] for values in (own.omega, own.low, own.high, own.best)))
    title, name = source.kind.label, source.name
    if source.momenta:
        letter = "p" if source.momenta.of_modes else "q"
        title += f" at {letter} = {vector_text(source.momenta.vectors[answer.entry])}"
        name += f"-{answer.entry}"
    title += f",\nunder a Gaussian of width {own.width:.3g}"
    axes.set_title(title, fontsize=10)
    axes.set(xlabel=_frequency_label(answer), ylabel=source.kind.symbol)
    if not source.kind.is_even:
        axes.axvline(0, color=GREY, linewidth=0.6, linestyle=":")
    add_legend(figure)
    return Plot(name, title, figure)


def dispersion_plot(answer: Answer, found: Dispersion) -> Plot:
    """The estimate over momentum and frequency, between the two edges of its band."""
    source, line, order = answer.source, found.line, np.argsort(found.omega)
    assert source.momenta
    titles = {"low": "at least", "best": "estimate", "high": "at most"}
    blank = np.full(len(order), np.nan)
    values = [
        np.array([getattr(own, name)[order] if own else blank for own in found.spectra])
        for name in titles
    ]
    unit = 1.0 if line.corners else source.momenta.k_fermi or 1.0
    letter, top = "p" if source.momenta.of_modes else "q", np.nanmax(values)
    figure, axes_of = panels(3, stretch=1.15)
    for axes, own, title in zip(axes_of, values, titles.values(), strict=True):
        mesh = draw_map(axes, line.places / unit, found.omega[order], own, top)
        axes.set_title(title, fontsize=10)
        if line.corners:
            labels = [vector_text(momentum / np.pi) for _, momentum in line.corners]
            axes.set_xticks([place for place, _ in line.corners], labels, fontsize=8)
            axes.set_xlabel(f"${letter}/π$")
        else:
            axes.set_xlim(left=max(axes.get_xlim()[0], 0))
            axes.set_xlabel(f"$|{letter}|/k_F$" if source.momenta.k_fermi else f"$|{letter}|$")
    axes_of[0].set_ylabel(_frequency_label(answer))
    figure.colorbar(mesh, ax=axes_of, label=source.kind.symbol, pad=0.01)
    title = f"{source.kind.label}, under a Gaussian of width {answer.spectrum.width:.3g}"
    figure.suptitle(f"{title}, with its 95% band at each momentum", fontsize=10)
    return Plot(f"{source.name}-map", title, figure)


def write_dynamics_figures(
    answer: Answer, folder: Path, kind: str
) -> tuple[list[str], list[Finding]]:
    """Draw all that goes with an answer. Returns the files, and why something is missing."""
    if kind not in FORMATS:
        raise InputError(f"format: {kind!r} is not valid: choose from {', '.join(FORMATS)}")
    check_folder("--figures", folder)
    plots, doubts = [spectrum_plot(answer)], []
    if answer.source.momenta:
        found = answer.dispersion()
        plots += [dispersion_plot(answer, found)] if any(found.spectra) else []
        doubts += found.findings
    for name in _radio_names(answer):
        try:
            plots.append(
                spectrum_plot(Answer(answer.run, Request(name, width=answer.request.width)))
            )
        except InputError as refusal:
            doubts.append(warning("blank", f"{name} is not drawn", str(refusal), link=", since "))
    files = {folder / f"{plot.name}.{kind}": plot for plot in plots}
    write_figures(files)
    return list(map(str, files)), doubts


def _radio_names(answer: Answer) -> list[str]:
    name, theory = answer.source.name, answer.run.ensemble.job.theory
    if not (name.startswith(GREEN) and has_radio_spectrum(theory)):
        return []
    if name == GREEN and not equal_spins(theory):
        return [RADIO + spin for spin in SPINS if spin]
    return [name.replace(GREEN, RADIO)]


def _frequency_label(answer: Answer) -> str:
    name = answer.source.name
    if name.startswith(RADIO):
        return "detuning ω from the bare transition"
    return "ω, from the chemical potential" if name.startswith(GREEN) else "ω"
