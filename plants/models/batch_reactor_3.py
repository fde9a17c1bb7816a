"""A gas-phase batch reactor with A <-> B + C and 2B <-> C."""

from torch import Tensor

from filterbench.plants.continuous_plant import ContinuousPlant
from filterbench.plants.numerics.channels import Channels


class BatchReactor3(ContinuousPlant):
    """After Haseltine and Rawlings. Only the total pressure is measured.

    The filters start far from the truth, and unconstrained ones settle on negative concentrations.
    """

    states = ("cA", "cB", "cC")
    outputs = ("pressure",)

    k1, k1_reverse = 0.5, 0.05
    k2, k2_reverse = 0.2, 0.01
    RT = 32.84

    x0 = (1.0, 0.0, 4.0)
    P0 = 0.25
    true_x0 = (0.5, 0.05, 0.0)
    Q = 1e-6
    R = 0.0625
    lower = 0.0
    uncertain = ("k1", "k2")

    dt = 0.25
    steps = 120
    runs = 200
    measured_at_start = False

    def derivative(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        a, b, c = x
        split = self.k1 * a - self.k1_reverse * b * c
        join = self.k2 * b * b - self.k2_reverse * c
        return -split, split - 2 * join, split + join

    def measure(self, x: Tensor) -> Channels:
        return (self.RT * (x[0] + x[1] + x[2]),)
