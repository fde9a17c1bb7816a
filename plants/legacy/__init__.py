"""What keeps programs for releases 0.1.0 and 0.2.0 working. No new feature belongs here.

Release 0.2.0 gave a meaning to names that users' classes might already have. This package alone
reads bytecode to tell whose such a name is.
"""

from filterbench.plants.legacy.bytecode import (
    defines_itself,
    functions_in,
    own_classes,
    reads_itself,
    sets_itself,
)
from filterbench.plants.legacy.names import (
    adapt_class,
    layers,
    misspelt,
    setting,
)
from filterbench.plants.legacy.settings import acts_on_d, acts_on_transitions, check_integrator

__all__ = [
    "acts_on_d",
    "acts_on_transitions",
    "adapt_class",
    "check_integrator",
    "defines_itself",
    "functions_in",
    "layers",
    "misspelt",
    "own_classes",
    "reads_itself",
    "sets_itself",
    "setting",
]
