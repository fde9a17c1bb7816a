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
    uses_itself,
)
from filterbench.plants.legacy.names import (
    adapt_class,
    layers,
    misspelt,
    say_it_is_ignored,
    setting,
)

__all__ = [
    "adapt_class",
    "defines_itself",
    "functions_in",
    "layers",
    "misspelt",
    "own_classes",
    "reads_itself",
    "say_it_is_ignored",
    "sets_itself",
    "setting",
    "uses_itself",
]
