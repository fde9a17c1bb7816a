"""Water and steam, as our cubic fits to IAPWS-IF97. Units are MPa, °C, kJ and kg."""

from collections.abc import Sequence

from torch import Tensor

_SATURATION = (  # in powers of p - 7, within a relative 4e-5 from 5 to 8.5 MPa
    (285.8335, 9.658832, -0.5388845, 0.05084946),
    (739.7206, -17.84202, 0.3772829, -0.05458629),
    (36.52346, 5.836726, 0.1373185, 0.006078044),
    (1267.452, 51.4452, -2.059368, 0.2221747),
    (2772.574, -13.03057, -0.9926518, 0.05276279),
)
_SLOPES = tuple((c1, 2 * c2, 3 * c3) for _, c1, c2, c3 in _SATURATION)
_FEED = (5.744519, 422.7008, -9.214161, 5.06793)  # in powers of T / 100, from 30 to 235 °C


def saturation(pressure: Tensor) -> tuple[list[Tensor], list[Tensor]]:
    """Return five properties, and their derivatives in the pressure.

    They are the temperature, the densities of water and of steam, and their enthalpies.
    """
    excess = pressure - 7
    return [_horner(c, excess) for c in _SATURATION], [_horner(c, excess) for c in _SLOPES]


def feed_enthalpy(temperature: Tensor) -> Tensor:
    return _horner(_FEED, temperature / 100)


def primary_heat_capacity(pressure: float) -> float:
    return 5.459209 - 0.0349589 * (pressure - 15.5)


def _horner(coefficients: Sequence[float], s: Tensor) -> Tensor:
    value = coefficients[-1] * s + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        value = value * s + coefficient
    return value
