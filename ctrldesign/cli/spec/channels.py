"""The channels and weights of a spec, such as "W * S / 2". A new kind of weight adds its form to `WEIGHT_FORMS`."""

import re

from ctrldesign.cli.spec.forms import Form, Table, as_list, read_form
from ctrldesign.cli.spec.formulas import FORMULA_KEYS, read_formula
from plants.checks import SampleTime, real_array, within_limit
from plants.errors import InputError
from plants.io.reporting import listed, prefixed, quoted
from plants.loops.channel import Channel, stack
from plants.loops.diagram import Diagram, Names
from plants.loops.loop import Loop
from plants.loops.weights import WeightLike
from plants.lti.foreign import System
from plants.models.model import Model

LOOP_CHANNELS = ("S", "T", "KS", "GS", "Si", "Ti")
MAX_FACTORS = 1_000  # channels and weights, in all the rows of a stack


def read_channel(given: object, subject: Loop | Diagram, cut: Names, weights: Table) -> Channel:
    """One channel, or the stack of a list of them. `cut` names the signals of a diagram that are open."""
    factors = sum(1 + str(text).count("*") + str(text).count("/") for text in as_list(given))
    within_limit("The channel is made of {} channels and weights", factors, MAX_FACTORS, "Use several goals.")
    rows = [_product(text, subject, cut, weights) for text in as_list(given)]
    return rows[0] if len(rows) == 1 else stack(*rows)


def _product(text: object, subject: Loop | Diagram, cut: Names, weights: Table) -> Channel:
    """Factors joined by * and /, of which one is a channel and the others are weights."""
    pieces = [piece.strip() for piece in re.split(r"([*/])", f"*{text}")[1:]]
    operators, factors = pieces[::2], pieces[1::2]
    places = [k for k, factor in enumerate(factors) if factor in LOOP_CHANNELS or "->" in factor]
    if not isinstance(text, str) or len(places) != 1 or "/" in operators[: places[0] + 1]:
        raise InputError(
            f'The channel {quoted(text)} must be one of {", ".join(LOOP_CHANNELS)}, or in a diagram "r -> e", with '
            'any weights as in "W * S / 2".'
        )
    (place,) = places
    channel = _unweighted(factors[place], subject, cut)
    dt = channel.wiring.dt or 0
    for factor in reversed(factors[:place]):
        channel = channel.__rmul__(read_weight(factor, weights, dt))
    for operator, factor in zip(operators[place + 1 :], factors[place + 1 :], strict=True):
        weight = read_weight(factor, weights, dt)
        channel = channel * weight if operator == "*" else channel / weight
    return channel


def _unweighted(name: str, subject: Loop | Diagram, cut: Names) -> Channel:
    if "->" not in name:
        if not isinstance(subject, Loop):
            raise InputError(f'{name} belongs to a loop. Say where the diagram is broken: at = "SIGNAL".')
        return getattr(subject, name)
    if not isinstance(subject, Diagram):
        raise InputError(f"{quoted(name)} joins the signals of a diagram, and takes neither loop nor at.")
    sources, targets = ([signal.strip() for signal in side.split(",")] for side in name.split("->", 1))
    return subject.channel(sources, targets, cut)


def read_weight(name: str, weights: Table, dt: SampleTime) -> WeightLike:
    """The weight of this name under [weights], or the number that the name spells."""
    if name not in weights:
        try:
            return float(name)
        except ValueError:
            known = f"They are {listed(weights)}." if weights else "There are none."
            raise InputError(
                f"{quoted(name)} is neither a number nor one of the [weights]. {known}"
            ) from None
    if isinstance(given := weights[name], Model):
        return given
    with prefixed(f"weights.{name}"):
        given = {"formula": given} if isinstance(given, str) else given
        return (
            read_form(given, WEIGHT_FORMS, dt) if isinstance(given, dict) else real_array("The weight", given)
        )


def _transfer_function(table: Table, dt: SampleTime) -> System:
    """`num` and `den` have the highest power first, or for a matrix the coefficients of each entry."""
    import control

    try:
        return control.tf(table["num"], table.get("den", 1), dt)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"num and den must be lists of coefficients, the highest power first ({error})."
        ) from None


WEIGHT_FORMS: tuple[Form[WeightLike], ...] = (
    Form("formula", FORMULA_KEYS, read_formula),
    Form("num", ("den",), _transfer_function),
)
