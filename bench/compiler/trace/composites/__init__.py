"""Write torch's operations that have no rule of their own in terms of those that have one.

Each takes the arguments of the operation of its name. It may return `NotImplemented`.
"""

from filterbench.bench.compiler.trace.composites import functions, indexing, matrices

COMPOSITES = functions.COMPOSITES | indexing.COMPOSITES | matrices.COMPOSITES
