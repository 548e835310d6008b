"""What a user may have meant by a name that no job has."""

import difflib
from collections.abc import Collection

from hpcfermi.job.schema import SECTIONS

# What papers and other codes call our keys, in lower case and without underscores.
_OTHER_NAMES = {
    "fermions.cells": "l lx ly lz l1 l2 ncells",
    "fermions.sites": "n nx ny nz ns nsite nsites size length",
    "fermions.hopping": "t hamt t1 t2 tp tprime",
    "fermions.trap": "omega ω frequency",
    "fermions.external": "v potential onsite disorder",
    "fermions.lattice": "latticetype",
    "fermions.dim": "d ndim dims dimension dimensions",
    "fermions.geometry": "model",
    "fermions.mass": "m",
    "fermions.mu": "μ chem hamchem chemicalpotential",
    "fermions.p_fermi": "kf pf kfermi",
    "fermions.zeeman": "h hz magneticfield",
    "fermions.antiperiodic_axes": "antiperiodic twist",
    "ensemble.particles": "nup ndn ndown npart nparticles",
    "time.temperature": "temp",
    "time.beta": "β inversetemperature",
    "time.projection": "theta θ",
    "time.step": "dtau dt tau τ δτ deltatau timestep",
    "time.slices": "nt ntau lt ltau ltrot nslice nslices timeslices",
    "field.coupling": "u hamu hubbardu interaction",
    "field.contact_coupling": "g",
    "field.scattering_length": "as",
    "run.thermalize": "nwarm nwarmup warmup warmups ntherm therm thermalization burnin nburnin",
    "run.sweeps": "nsweep nsweeps npass nmeas measurements nupdates",
    "run.chains": "nchains walkers nwalkers",
    "run.seed": "iseed rngseed randomseed",
}
_KEY_OF = {name: key for key, names in _OTHER_NAMES.items() for name in names.split()}
# Letters that mean something else in one section.
_KEY_IN_SECTION = {
    "time.t": "time.temperature",
    "time.l": "time.slices",
    "time.m": "time.slices",
    "time.n": "time.slices",
    "fermions.a": "fermions.lattice_spacing",
    "field.a": "field.scattering_length",
}
# Quantities that have no key, and how to set them.
_DENSITY = "give ensemble.particles, or let `hpcfermi tune` find the fermions.mu for a density"
_NO_KEY = dict.fromkeys(("density", "filling", "rho"), _DENSITY)
_LATTICES = {name: name for name in ("chain", "square", "triangular", "honeycomb", "kagome")}
_LATTICES |= {"cube": "cubic"}
_OF_HUBBARD = ("fermions.cells", "fermions.hopping", "field.coupling")
_HUBBARD = ' A Hubbard model has fermions.geometry = "hubbard", with a lattice and its cells'
_ALL_SECTIONS = ", ".join(f"[{name}]" for name in SECTIONS)


def unknown_key(key: str, known: Collection[str]) -> str:
    """The message for a "section.key" that is not among the known ones."""
    section, _, name = key.lower().rpartition(".")
    plain = name.replace("_", "").replace("-", "")
    own = {other.split(".")[1]: other for other in known if other.startswith(f"{section}.")}
    # The capital T is the temperature, and the small t the hopping.
    place = "time.t" if key.rpartition(".")[2] == "T" else f"{section}.{plain}"
    if plain in _NO_KEY:
        return f"{key}: unknown key; {_NO_KEY[plain]}"
    guesses = [
        own.get(name),
        _KEY_IN_SECTION.get(place),
        *(other for other in known if other.split(".")[1] == name),
        _KEY_OF.get(plain),
        *(own[near] for near in difflib.get_close_matches(name, own)),
        *difflib.get_close_matches(key.lower(), known, cutoff=0.8),
    ]
    if guess := next(filter(None, guesses), None):
        return f"{key}: unknown key; did you mean {guess}?" + _HUBBARD * (
            plain in _KEY_OF and guess in _OF_HUBBARD
        )
    if own:
        return f"{key}: unknown key; remove it, or use one of {', '.join(own)}"
    return f"{key}: unknown key; a key is written section.name, in one of {_ALL_SECTIONS}"


def unknown_section(name: str) -> str:
    """The message for a [section] that no job has."""
    if name == "gas":
        return "[gas]: this table is for `hpcfermi solve`, and stands alone in its file"
    near = difflib.get_close_matches(name.lower(), SECTIONS, n=1, cutoff=0.7)
    cure = f"did you mean [{near[0]}]?" if near else f"move its keys to one of {_ALL_SECTIONS}"
    return f"[{name}]: unknown section; {cure}"


def choice_hint(word: str, choices: Collection[str]) -> str:
    """What to add to the message about a word that is none of the choices; perhaps nothing."""
    if "hubbard" in choices and word in _LATTICES:
        return f"; did you mean 'hubbard', with fermions.lattice = {_LATTICES[word]!r}?"
    near = difflib.get_close_matches(word, choices, n=1)
    return f"; did you mean {near[0]!r}?" if near else ""
