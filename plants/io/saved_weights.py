"""A weight as an entry of result.json."""

from typing import Any

import numpy as np

from plants.checks import real_array, sample_time
from plants.controllers.formula.definition import Definition
from plants.loops.formula_weights import FormulaWeight
from plants.loops.measured_weights import MeasuredWeight
from plants.loops.weights import Combined, Schedule, Weight
from plants.lti.interpolated import InterpolatedResponse


def weight_to_dict(weight: Weight) -> dict[str, Any]:
    entry = {key: getattr(weight, key).tolist() for key in "ABCP"} | {"dt": weight.dt}
    match weight.schedule:
        case Combined(operation, parts):
            entry["schedule"] = {"operation": operation, "parts": list(map(weight_to_dict, parts))}
        case FormulaWeight(definition, dt, inverted):
            entry["schedule"] = {"formula": definition.to_dict(), "dt": dt, "inverted": inverted}
        case MeasuredWeight(samples, dt):
            arrays = {"omega": samples.frequencies, "real": samples.values.real, "imag": samples.values.imag}
            entry["schedule"] = {key: array.tolist() for key, array in arrays.items()} | {"dt": dt}
    return entry


def _schedule_from_dict(entry: dict[str, Any]) -> Schedule:
    if "formula" in entry:
        definition = Definition.from_dict(entry["formula"])
        return FormulaWeight(definition, sample_time(entry["dt"]), bool(entry["inverted"]))
    if "omega" in entry:
        omega, real, imag = (np.array(entry[key], dtype=float) for key in ("omega", "real", "imag"))
        if real.ndim != 3 or real.shape != imag.shape or omega.shape != real.shape[:1] or len(omega) < 2:
            raise ValueError("a measured weight has no matrix for each frequency")
        samples = InterpolatedResponse(omega, real + 1j * imag, (omega[0], omega[-1]))
        return MeasuredWeight(samples, sample_time(entry["dt"]))
    return Combined(str(entry["operation"]), tuple(map(weight_from_dict, entry["parts"])))


def weight_from_dict(entry: dict[str, Any]) -> Weight:
    P, n = np.array([real_array("P", coefficient) for coefficient in entry["P"]]), len(entry["A"])
    if P.ndim != 3 or not P.size:
        raise ValueError("a weight's P is no list of matrices")
    _, rows, columns = P.shape
    shapes = {"A": (n, n), "B": (n, columns), "C": (rows, n)}
    A, B, C = (real_array(key, entry[key]).reshape(shape) for key, shape in shapes.items())
    schedule = _schedule_from_dict(entry["schedule"]) if "schedule" in entry else None
    return Weight(A, B, C, P, sample_time(entry["dt"]), schedule)
