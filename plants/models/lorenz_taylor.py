"""Lorenz's system as a truncated series, on which KalmanNet was published."""

from torch import Tensor

from filterbench.plants import checks
from filterbench.plants.numerics.channels import Channels
from filterbench.plants.plant import Plant


class LorenzTaylor(Plant):
    """x <- sum over j = 0..`order` of (dt A(x))^j x / j!, with dx/dt = A(x) x.

    After Revach et al. (2022), whose model that is partly wrong has a lower `order` than the truth.
    """

    states = outputs = ("x1", "x2", "x3")

    sigma, rho, beta = 10.0, 28.0, 8 / 3
    order = 5

    x0 = (1.0, 1.0, 1.0)
    P0 = 0.0
    Q = 1e-4
    R = 0.01
    uncertain = ("rho",)

    dt = 0.02
    steps = 2000
    runs = 100
    measured_at_start = False

    def step(self, x: Tensor, u: Tensor, w: Tensor) -> Channels:
        a, b, c = total = x.unbind()
        _, x2, x3 = total
        for power in range(1, self.order + 1):
            rates = self.sigma * (b - a), (self.rho - x3) * a - b, x2 * a - self.beta * c
            a, b, c = term = [rate * (self.dt / power) for rate in rates]
            total = tuple(part + more for part, more in zip(total, term, strict=True))
        return total

    def parameters(self) -> dict[str, object]:
        return {name: value for name, value in super().parameters().items() if name != "order"}

    def _prepare(self) -> None:
        super()._prepare()
        self._convert("order", checks.as_count)
