"""A gas-phase batch reactor with 2A -> B."""

from torch import Tensor

from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant


class BatchReactor2(Plant):
    """After Haseltine and Rawlings. Only the total pressure is measured.

    The filters start far from the truth, and unconstrained ones settle on negative pressures.
    """

    states = ("pA", "pB")
    outputs = ("total",)

    k = 0.16

    x0 = (0.1, 4.5)
    P0 = 36.0
    true_x0 = (3.0, 1.0)
    Q = 1e-6
    R = 0.01
    lower = 0.0
    uncertain = ("k",)

    dt = 0.1
    runs = 200
    measured_at_start = False

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        a, b = x
        left = a / (1 + 2 * self.k * self.dt * a)  # the exact solution
        return left, b + (a - left) / 2

    def measure(self, x: Tensor) -> Channels:
        return (x[0] + x[1],)
