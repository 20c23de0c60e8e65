"""Plants from files, from typed transfer functions, and to and from JSON objects."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from plants.checks import SampleTime, sample_time, whole_number
from plants.errors import InputError
from plants.fitting.step_test import StepTest
from plants.io.assembly.building import build, stated_channels
from plants.io.assembly.choosing import find_plant
from plants.io.assembly.measurements import MeasurementFile, MeasurementRequest
from plants.io.assembly.picking import Names, Pick, PlantRequest
from plants.io.assembly.roles import CHANNELS, find_keys, is_transfer
from plants.io.documents.json_file import check_format_number
from plants.io.folder import read_variables
from plants.io.limits import for_sparse
from plants.io.reporting import PathName, prefixed, quoted, reading
from plants.io.text import is_formula
from plants.io.variables import LOOSE, Variables, attempt
from plants.messages import Argument
from plants.models.model import Model
from plants.models.plant import MATRICES, Plant

Ranges: TypeAlias = Mapping[str, Sequence[float] | str] | str | Sequence[str]


def load(
    path: PathName,
    *,
    dt: SampleTime = None,
    pick: str | Mapping[str, str | None] | None = None,
    state_feedback: bool = False,
    nmeas: int | None = None,
    ncon: int | None = None,
    vary: Ranges | None = None,
    sparse: bool = False,
    units: str | None = None,
    unstable_poles: int | None = None,
    integrators: int | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
    time: str | int | None = None,
    input_before: float | None = None,
) -> Model | StepTest:
    """Read a plant, a measured response or a log from a file; or a plant from a folder with a file a matrix.

    Parameters
    ----------
    path : str or path
        A .mat, .m, Octave text, .json, .toml, .npz, .xlsx or .csv file, or a folder.
    dt : float or True, optional
        States the time base: 0 for continuous time, the sample time or True for discrete time.
        Contradicting the file is an error.
    pick : str or mapping, optional
        Which plant or measured trace, where the file holds several (``"sys2"``); which variables, where it names them
        otherwise (``"A=Af,B=Bf,C=Cf"`` or ``{"A": "Af", ...}``); or both (``"sys2,A=Af"``).
        ``"E="`` leaves out a variable that only happens to be called E.
    state_feedback : bool
        Measure every state: C = I and D = D21 = 0, whatever the file holds for them.
    nmeas, ncon : int, optional
        For a generalised plant: y is its last `nmeas` outputs and u its last `ncon` inputs, and the others are
        z and w. By default they are the file's variables of these names, or what it gives to ``hinfsyn``.
    vary : mapping, optional
        For a script, ranges of its own variables: ``{"m": (0.8, 1.2), "k": (0.5, 1, 2), "c": "20%"}``, or as text,
        ``"m=0.8:1.2"``. The result is then an `Uncertain`. A variable's nominal value is the script's, if that is
        within its range.
    sparse : bool
        Keep the matrices sparse, as a `SparsePlant`. It may have millions of states, and a singular E.
    units : str, optional
        The units that a measurement's headers do not state, such as ``"Hz"``, ``"rad/s,abs,deg"`` or ``"ms"``. Without
        a header, they say what each column of a response is: ``"Hz,re,im"``.
    unstable_poles, integrators : int, optional
        For a measured response, as for `Measured`.
    input, output, time : str or int, optional
        For a log, these columns' headers, or their numbers from 1. The time is usually recognised.
    input_before : float, optional
        For a log, as for `StepTest`.

    Returns
    -------
    Plant, DelayPlant, SparsePlant, Measured or StepTest
        Named after the file, or after the plant that was picked.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> from pathlib import Path
    >>> import ctrldesign as cd
    >>> _ = Path("cart.m").write_text("m = 2; A = [0 1; 0 0]; B = [0; 1/m]; C = [1 0];")
    >>> cd.load("cart.m", dt=0)
    Plant('cart', 2 states, 1 inputs, 1 outputs, continuous time)
    >>> _ = Path("oven.m").write_text("s = tf('s'); G = 3 / ((20*s + 1) * (4*s + 1));")
    >>> cd.load("oven.m")
    Plant('oven', 2 states, 1 inputs, 1 outputs, continuous time)
    """
    measurement = MeasurementRequest(units, unstable_poles, integrators, input, output, time, input_before)
    with reading(path) as file, for_sparse(sparse):
        variables: Variables = {}
        try:
            variables = read_variables(file)
            request = _request(dt, pick, state_feedback, nmeas, ncon, sparse)
            model = _model(file, variables, request, vary)
        except InputError as error:
            if (
                state_feedback
                or sparse
                or isinstance(pick, Mapping)
                or any(x is not None for x in (nmeas, ncon, vary))
            ):
                raise
            failure = error
        else:
            return _beside_measurements(model, MeasurementFile(file, variables, measurement), request)
        return MeasurementFile(file, variables, measurement).read(pick, sample_time(dt), failure)


def _model(file: Path, variables: Variables, request: PlantRequest, vary: Ranges | None) -> Model:
    if "format" in variables and "controller" in variables:
        check_format_number(variables)
    stem = Path(os.path.abspath(file)).name if file.is_dir() else file.stem
    name = stem if request.pick.plant in (None, LOOSE) else request.pick.plant

    def plant_of(variables: Variables) -> Model:
        return find_plant(variables, request).with_dt(request.dt)

    if vary is None:
        return plant_of(variables).with_labels(name=name)
    from plants.io.assembly.varying import family_of

    return family_of(variables, vary, plant_of, name)


def _beside_measurements(model: Model, file: MeasurementFile, request: PlantRequest) -> Model | StepTest:
    """The model of a file that may hold a measurement too. That is read instead if the arguments are for one."""
    if file.request.given():
        return file.read(request.pick.plant, request.dt, None)
    is_doubtful = request.pick.plant is None and file.has_only_controllers
    if is_doubtful and isinstance(names := attempt(lambda: file.plants), list) and names:
        advice = Argument("pick", names[0])
        warnings.warn(
            f"{file.path.name}: The system that was read is named as a controller. "
            f"For the measured response beside it, give {advice}.",
            stacklevel=3,
        )
    return model


def is_typed_plant(source: PathName, folder: Path = Path()) -> bool:
    """Whether `source` is a transfer function such as "1/(s+1)^3". A file of that name in `folder` comes first."""
    return isinstance(source, str) and is_formula(source) and not os.path.exists(folder / source)


def read_plant(source: PathName, **options: Any) -> Model | StepTest:
    """The plant that a command or a spec names: a file, or a typed transfer function. Takes `load`'s options."""
    if not is_typed_plant(source):
        return load(source, **options)
    from plants.io.assembly.typed import parse_transfer_function

    text = " ".join(str(source).split())
    with prefixed(quoted(text)):
        vary = options.pop("vary", None)
        # A pick, and what is said of a measurement, are meant for the files that are given beside it.
        for_files = ("pick", *vars(MeasurementRequest()))
        request = _request(**{name: value for name, value in options.items() if name not in for_files})
        if vary is not None:
            from plants.io.assembly.varying import typed_family

            return typed_family(text, vary).with_dt(request.dt)
        return find_plant(parse_transfer_function(text), request).with_dt(request.dt).with_labels(name=text)


def _request(
    dt: SampleTime = None,
    pick: str | Mapping[str, str | None] | None = None,
    state_feedback: bool = False,
    nmeas: int | None = None,
    ncon: int | None = None,
    sparse: bool = False,
) -> PlantRequest:
    return PlantRequest(
        Pick.parse(pick),
        sample_time(dt),
        state_feedback,
        None if nmeas is None else whole_number("nmeas", nmeas, 1),
        None if ncon is None else whole_number("ncon", ncon, 1),
        bool(sparse),
    )


def plant_to_dict(plant: Plant) -> dict[str, Any]:
    """The plant as a JSON object."""
    names = MATRICES if plant.has_performance_channel else "ABCD"
    document: dict[str, Any] = {} if plant.name is None else {"name": plant.name}
    document |= {name: getattr(plant, name).tolist() for name in names} | {"dt": plant.dt}
    for key in ("input_names", "output_names"):
        if getattr(plant, key) is not None:
            document[key] = list(getattr(plant, key))
    return document


def plant_from_dict(document: Any, name: str | None = None) -> Model:
    """The plant in a JSON object or TOML table. `name` serves where the document gives none."""
    if isinstance(document, Mapping) and isinstance(document.get("name"), str):
        name = document["name"]
    with prefixed(name or ""):
        if not isinstance(document, Mapping):
            raise InputError(
                f"A plant needs the keys A, B and C, or num and den, but this is {quoted(document)}."
            )
        names, request = Names(document), PlantRequest()
        for role in "" if "ABCD" in names or is_transfer(names, {}) else "ABC":
            if not names.has(role, {}):
                raise InputError(f"{role} is missing. It holds {names.inventory()}.")
        keys = find_keys(names, request, is_workspace=False)
        channels = stated_channels(names, CHANNELS, request.pick)
        request = PlantRequest(nmeas=channels.get("nmeas"), ncon=channels.get("ncon"))
        return build(names, keys, request, has_flat_arrays=True).with_labels(name=name)
