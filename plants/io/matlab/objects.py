"""The ss, tf, zpk and frd objects of MATLAB's Control System Toolbox and Octave's control package."""

import io
import math
from functools import partial
from typing import Any

import numpy as np

from plants.errors import InputError
from plants.io.numerics import from_roots
from plants.io.variables import StoredResponse, System, Unreadable, Variables, attempt

SYSTEMS = ("ss", "tf", "zpk", "frd")
_PARTS = ("lti", "tfpoly", "ltipack.ssdata", "ltipack.tfdata", "ltipack.zpkdata", "ltipack.frddata")
_CONVERTIBLE = ("pid", "pidstd", "idss", "idtf", "genss", "uss", "sparss", "mechss")
_SIGNAL_NAMES = {"input_names": ("InputName", "inname"), "output_names": ("OutputName", "outname")}
_OBJECT_REFERENCE = 0xDD000000
_OCTAVE_STATIC_GAIN = -2  # in place of a sample time


def from_object(kind: str, fields: Variables) -> Any:
    """An object as a `System`, or a list of them. `fields` holds its properties, already converted."""
    if kind in _PARTS:
        return fields
    if kind == "string":
        return attempt(_strings, fields.get("any"))
    if kind not in SYSTEMS:
        return other_object(kind)
    data, labels = fields.get("Data_", fields), _time_unit_and_names(fields)
    read = _response if kind == "frd" else partial(_system, kind)
    if isinstance(data, list):
        return [attempt(read, entry, labels) for entry in data]
    return attempt(read, data, labels)


def objects_claimed(words: Any) -> int:
    """The number of objects that an array of uint32 refers to.

    Such an array starts with a marker, the number of dimensions, and the length of each.
    """
    if len(words) < 2 or words[0] != _OBJECT_REFERENCE:
        return 0
    return math.prod(words[2 : 2 + min(int(words[1]), 32)].tolist())


def is_readable(kind: str) -> bool:
    return kind in (*SYSTEMS, *_PARTS, "string")


def other_object(kind: str) -> Unreadable:
    advice = " Convert it with ss(sys) and save that." if kind in _CONVERTIBLE else ""
    return Unreadable(f"It is a {kind} object, not a matrix or an ss, tf or zpk object.{advice}")


def _strings(words: Any) -> str | list[str]:
    """The texts of a string array. Its uint64 words are a version, the shape, each text's length, and UTF-16."""
    words = np.ravel(words)
    if words.dtype.kind != "u" or words.itemsize != 8 or len(words) < 2 or words[0] != 1:
        raise InputError("It is a string array in a layout that is not known.")
    start = 2 + min(int(words[1]), 32)
    end = start + math.prod(words[2:start].tolist())
    stream = io.BytesIO(words[end:].astype("<u8").tobytes())
    lengths = [0 if length >= 2**32 else length for length in words[start:end].tolist()]  # <missing> has -1.
    texts = [stream.read(2 * length).decode("utf-16-le", "replace") for length in lengths]
    return texts[0] if len(texts) == 1 else texts


def _time_unit_and_names(fields: Variables) -> Variables:
    """The object's TimeUnit, input_names and output_names, each only if it was set."""
    parent = fields.get("lti")  # Octave and old versions of MATLAB keep them there.
    properties = {name.rstrip("_"): value for name, value in fields.items()}
    properties |= parent if isinstance(parent, dict) else {}
    unit = properties.get("TimeUnit", "")
    labels = {} if isinstance(unit, np.ndarray) or not unit else {"TimeUnit": unit}
    for key, spellings in _SIGNAL_NAMES.items():
        given = next((properties[name] for name in spellings if name in properties), None)
        names = [
            " ".join(name.split()) if isinstance(name, str) else ""
            for name in (given if isinstance(given, list) else [given])
        ]
        if any(names):
            labels[key] = names
    return labels


def _system(kind: str, data: Any, labels: Variables) -> System:
    """One system of an object. A layout that is not known is refused: its delays could be anywhere."""
    try:
        system, shape = _time_and_delays(data)
        counts = {"output_names": shape[0], "input_names": shape[1]}
        system |= {
            key: value for key, value in labels.items() if key not in counts or len(value) == counts[key]
        }
        if kind == "ss":
            if np.size(internal := system.get("InternalDelay", ())) and not np.any(internal):
                # b, c and d still hold the delays' channels, which would pass for inputs and outputs.
                raise InputError(
                    "Its InternalDelay is zero, but still part of its matrices. Save the matrices from ssdata(sys)."
                )
            return System({name.upper(): data[name] for name in "abcd"}, E=data.get("e"), **system)
        if kind == "tf":
            num, den = ([_coefficients(entry) for entry in data[name]] for name in ("num", "den"))
        else:
            gains = np.ravel(data["k"], "F")
            num = [gain * from_roots(zeros) for gain, zeros in zip(gains, data["z"], strict=True)]
            den = list(map(from_roots, data["p"]))
        if not 0 < len(num) == len(den) == shape[0] * shape[1]:
            raise ValueError
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"Its {kind} object has a layout that is not known. Save the matrices from ssdata(sys)."
        ) from None
    # Cells are listed column by column.
    rows = range(shape[0])
    return System(num=[num[i :: shape[0]] for i in rows], den=[den[i :: shape[0]] for i in rows], **system)


def _response(data: Variables, labels: Variables) -> StoredResponse:
    """One response of an frd object, with its delays. Its frequencies are stored in radians, whatever its unit says."""
    try:
        system, (outputs, inputs) = _time_and_delays(data)
        omega = np.ravel(data["w" if "w" in data else "Frequency"]).astype(float)
        if str(data.get("Units")).lower() == "hz":  # MATLAB before 2006 stored them as they were given.
            omega = 2 * np.pi * omega
        values = next(data[name] for name in ("Response", "ResponseData", "H") if name in data)
        period = 0.0 if system["Ts"] is None else float(np.ravel(system["Ts"])[0])
        shapes = {
            "inputdelay": (1, -1),
            "outputdelay": (-1, 1),
            "iodelay": (outputs, -1),
            "iodelaymatrix": (outputs, -1),
        }
        delays = sum(
            (
                np.reshape(value, shapes[key.lower()])
                for key, value in system.items()
                if key.lower() in shapes and np.size(value)
            ),
            np.zeros((outputs, inputs)),
        )
        lag = np.exp(-1j * delays[:, :, None] * (abs(period) or 1) * omega)  # Discrete delays count samples.
        response = np.reshape(values, (outputs, inputs, len(omega))) * lag
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, StopIteration):
        raise InputError(
            "Its frd object has a layout that is not known. Save the arrays from frdata(sys)."
        ) from None
    counts = {"output_names": outputs, "input_names": inputs}
    labels = {key: value for key, value in labels.items() if key not in counts or len(value) == counts[key]}
    return StoredResponse(omega, response, True if period < 0 else period, labels=labels)


def _time_and_delays(data: Variables) -> tuple[Variables, tuple[int, int]]:
    """The sample time and the delays of a system, and its numbers of outputs and inputs."""
    delays, parent = data.get("Delay"), data.get("lti")
    if isinstance(delays, dict):
        system = {"Ts": data["Ts"]} | {f"{name}Delay": delay for name, delay in delays.items()}
    elif isinstance(parent, dict) and "tsam" in parent:  # Octave, whose models have no delays
        static = np.array_equal(parent["tsam"], [[_OCTAVE_STATIC_GAIN]])
        return {"Ts": None if static else parent["tsam"]}, (len(parent["outname"]), len(parent["inname"]))
    else:  # MATLAB before 2006
        system = {name: value for name, value in data["lti"].items() if name == "Ts" or "Delay" in name}
    return system, (np.size(system["OutputDelay"]), np.size(system["InputDelay"]))


def _coefficients(entry: Any) -> Any:
    polynomial = entry["poly"] if isinstance(entry, dict) else entry
    if not isinstance(polynomial, np.ndarray):
        raise TypeError
    return polynomial
