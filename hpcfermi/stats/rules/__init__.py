"""The rules of a run's verdict, one class each. A new class here is found without being listed.

A value is reliable if it fails no rule. Rules read the `Evidence`, and never each other.
"""

from hpcfermi.support.declarations import import_folder

import_folder(__name__)
