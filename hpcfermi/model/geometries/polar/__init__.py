"""The paper's own lattices, with their windows and their modified vertices."""

from hpcfermi.support.declarations import import_folder

import_folder(__name__)
