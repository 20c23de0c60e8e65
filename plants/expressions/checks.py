"""What must hold of a formula: that it is linear in its signals, and defined in the whole box of its parameters."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from nsopt_core.arrays import Array
from plants.expressions.evaluation import Program, evaluate
from plants.expressions.tree import (
    VARIABLES,
    ZERO,
    Call,
    Delay,
    Interpolation,
    Name,
    Node,
    Power,
    Product,
    Sum,
    error_at,
    walk,
)

SAMPLES = 2048  # of the box, at which a divisor's sign is compared
ZOOMS, ZOOM_SAMPLES, NARROWING = 60, 64, 0.7  # of the search for a divisor's least size
NUDGE = 1e-6  # a divisor is zero if this relative change of a parameter makes it `GROWTH` times as large
GROWTH = 10.0


def check_linear(root: Node, signals: Sequence[str]) -> None:
    """Raises an error unless each term is one signal times something that holds none."""
    if root == ZERO:
        return
    if root.names.isdisjoint(signals):
        raise error_at(
            root.place,
            f"The formula is not linear in its signals: this term has none of {', '.join(signals)}.",
        )
    carriers = [child for child in root.children if not child.names.isdisjoint(signals)]
    match root:
        case Name():
            return
        case Sum(terms):
            for term in terms:
                check_linear(term, signals)
        case Product() if len(carriers) == 1:
            check_linear(carriers[0], signals)
        case _:
            raise error_at(
                (carriers[-1] if isinstance(root, Product) else root).place,
                f"The formula is not linear in its signals ({', '.join(signals)}). A signal can only be added "
                "to others, or multiplied by a factor that holds none.",
            )


def check_defined(roots: Iterable[Node], ranges: Mapping[str, tuple[float, float]]) -> None:
    """Raises an error if, within the ranges, a divisor is zero, a root or a logarithm has no value, or a delay
    is negative. The ranges are sampled and searched, which is no proof.

    A part that reads a name without a range is passed over.
    """
    nodes = list(walk(*roots))
    samples = samples_of(
        ranges, [point for node in nodes if isinstance(node, Interpolation) for point in node.points]
    )
    for node in nodes:
        if not node.names - VARIABLES <= ranges.keys():
            continue
        match node:
            case Power(argument, exponent) if argument.is_static and (exponent < 0 or exponent % 1):
                values = np.atleast_1d(evaluate(argument, samples))
                if exponent < 0 and _has_zero(argument, ranges, samples):
                    fault = "divides by zero"
                elif exponent % 1 and values.min() < 0:
                    fault = "takes a root of a negative number"
                else:
                    continue
            case Call("log", argument) if np.min(evaluate(argument, samples)) <= 0:
                fault = "takes the logarithm of a number that is not positive"
            case Call("tan", argument) if _has_zero(Call("cos", argument), ranges, samples):
                fault = "passes a pole of the tangent"
            case Call(_, argument) | Power(argument, _) if argument.is_static and not _is_finite(
                node, samples
            ):
                fault = "overflows"
            case Delay(argument) if np.min(evaluate(argument, samples)) < 0:
                fault = "has a negative delay"
            case _:
                continue
        spans = [
            f"{name} from {low:g} to {high:g}"
            for name, (low, high) in ranges.items()
            if name in argument.names
        ]
        where = f" within the range of {' and '.join(spans)}. Narrow the range" if spans else ""
        raise error_at(node.place, f"The formula {fault}{where}.")


def _has_zero(node: Node, ranges: Mapping[str, tuple[float, float]], samples: Mapping[str, Array]) -> bool:
    """Whether it changes its sign, or touches zero at the point on which ever narrower samples close in."""
    program, rng = Program([node]), np.random.default_rng(0)
    values = np.atleast_1d(program(samples)[0])
    if values.min() <= 0 <= values.max():
        return True
    if not (names := program.names) or isinstance(node, Name):
        return False

    def sizes(points: Array) -> Array:
        return np.sign(values[0]) * program(dict(zip(names, points.T, strict=True)))[0]

    low, high = np.array([ranges[name] for name in names]).T
    best = np.array([samples[name][np.abs(values).argmin()] for name in names])
    for zoom in range(ZOOMS):
        steps = (high - low) * NARROWING**zoom * rng.uniform(-1, 1, (ZOOM_SAMPLES, len(names)))
        points = np.vstack([best, np.clip(best + steps, low, high)])
        best = points[sizes(points).argmin()]
    nudges = 1 + NUDGE * np.vstack([np.eye(len(names)), -np.eye(len(names))])
    return bool(GROWTH * sizes(best[None])[0] <= sizes(np.clip(best * nudges, low, high)).max())


def _is_finite(node: Node, samples: Mapping[str, Array]) -> bool:
    return bool(np.isfinite(evaluate(node, samples)).all())


def samples_of(ranges: Mapping[str, tuple[float, float]], knots: Sequence[float] = ()) -> dict[str, Array]:
    """Points of the box. Half are vertices, and the others include the middle and the tables' points."""
    rng, samples = np.random.default_rng(0), {}
    for name, (low, high) in ranges.items():
        marked = np.clip([low, high, (low + high) / 2, 0.0, *knots], low, high)
        parts = [rng.choice([low, high], SAMPLES // 2), rng.choice(marked, SAMPLES // 4)]
        samples[name] = np.concatenate([*parts, rng.uniform(low, high, SAMPLES // 4)])
    return samples
