"""A plant with further states after its own, on which every filter runs unchanged."""

from torch import Tensor

from filterbench.plants.plant import Plant


class ExtendedPlant(Plant):
    """An extended plant has the inputs, sensors and modes of `base`. A subclass gives its physics.

    It is built inside every step from a plant that has been checked, so it checks nothing.
    """

    def __init__(self, base: Plant, further_states: tuple[str, ...]) -> None:
        self._base, self.states = base, base.states + further_states
        for shared in ("inputs", "outputs", "modes", "mode0", "mode", "R", "bounded_states"):
            setattr(self, shared, getattr(base, shared))
        for shared in ("_features", "_state_space", "_is_markov", "_samples_in_step"):
            setattr(self, shared, getattr(base, shared))
        # The base already has the inputs of the row being measured.
        self._sensors = base._sensors._replace(has_feedthrough=False)

    @property
    def name(self) -> str:
        return self._base.name

    @property
    def sensed_states(self) -> list[int] | None:
        return self._base.sensed_states

    def _transition_chances(self) -> Tensor:
        return self._base._transition_chances()
