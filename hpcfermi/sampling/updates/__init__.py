"""The updates, one class each. A new file in this folder is found without being listed."""

from hpcfermi.fields.setup import Setup
from hpcfermi.job.checking import checked_choice
from hpcfermi.sampling.updates.base import Update
from hpcfermi.support.declarations import import_folder, named_subclasses
from hpcfermi.support.errors import InputError

import_folder(__name__)


def update_class(name: str) -> type[Update]:
    """The class of the update with this name."""
    return named_subclasses(Update)[name]


def check_update(setup: Setup) -> None:
    """Refuse a `run.update` that does not exist, or that the theory or the engine rules out."""
    name = checked_choice("run.update", setup.run.update, ["auto", *named_subclasses(Update)])
    if name != "auto" and (obstacle := update_class(name).obstacle(setup)):
        raise InputError(f'run.update: "{name}" {obstacle}; use "auto"')


def first_update(setup: Setup) -> type[Update]:
    """The update that a chain starts with. Thermalization may hand it on to another."""
    if setup.run.update != "auto":
        return update_class(setup.run.update)
    site, sliced, whole = map(update_class, ("site", "slice", "global"))
    # With many more sites than modes, a site's correction costs too much for what it changes.
    cheap = setup.theory.basis.orthonormal_sites or setup.theory.basis.site_rank == 2
    if cheap and not site.obstacle(setup):
        return site
    # At fixed numbers `global` cannot hand a chain on to `segment`, should its model be poor.
    avoids_whole = setup.theory.particles or whole.obstacle(setup)
    return sliced if avoids_whole and not sliced.obstacle(setup) else whole


def possible_updates(setup: Setup) -> list[type[Update]]:
    """The first update, and all that a chain can be handed on to."""
    found = [first_update(setup)]
    for update in found:
        following = map(update_class, update.successors(setup))
        found += [other for other in following if other not in found]
    return found
