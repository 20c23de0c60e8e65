"""`Measured`: a plant that is known by its frequency response alone."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from plants.checks import SampleTime, sample_time, whole_number
from plants.errors import InputError
from plants.measured.samples import checked_samples
from plants.models.plant_checks import checked_operating_point, signal_names


class Measured:
    """A plant that is known by its frequency response alone."""

    def __init__(
        self,
        response: ArrayLike,
        omega: ArrayLike,
        unstable_poles: int = 0,
        integrators: int | None = None,
        dt: SampleTime = 0,
        *,
        coherence: ArrayLike | None = None,
        scatter: ArrayLike | None = None,
        name: str | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        operating_point: Mapping[str, float] | None = None,
    ) -> None:
        try:
            self.dt = sample_time(dt) or 0.0
            samples = checked_samples(response, omega, self.dt, coherence, scatter)
            self.omega, self.response, self.coherence, self.scatter = samples
            self.outputs, self.inputs = self.response.shape[:2]
            self.unstable_poles = whole_number("unstable_poles", unstable_poles, 0)
            self.integrators = None if integrators is None else whole_number("integrators", integrators, 0)
            self.input_names = signal_names("input_names", input_names, self.inputs)
            self.output_names = signal_names("output_names", output_names, self.outputs)
            self.operating_point = checked_operating_point(operating_point)
        except InputError as error:
            raise error.within(name) from None
        self.name = None if name is None else str(name)
