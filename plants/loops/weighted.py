"""A weighted channel's [[A, B], [C, D]] as a function of the gain, and the chain rule back to it.

A weight's stable modes are appended to the closed loop's. Its modes on the boundary and its powers of s add none:
where the loop cancels them they only change C and D, and elsewhere the matrix is NaN.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag, solve_sylvester
from scipy.linalg.lapack import dgesv

from nsopt_core.arrays import Array
from plants.controllers.closed_loop import CANCELLED, StateMatrix
from plants.controllers.controller import Controller
from plants.loops.weights import Weight, diagonal
from plants.lti.modes import nearest_on_boundary, split
from plants.lti.stacks import solved
from plants.lti.system import parallel
from plants.measures.barriers import OpenPorts
from plants.measures.kernels._balance import balance

RESIDUE_RTOL = 1e-8  # a residue this small beside its terms is their rounding, which fast sampling magnifies
ROLL_OFF_ORDER = 4  # of the Butterworth filter that makes a weight proper above a band ...
ROLL_OFF_FACTOR = 20.0  # ... with its corner this far above, so that the gain in the band changes by 2e-11

PullBack = Callable[[Array], Array]
Band = tuple[float, float]


class Uncancelled(Exception):
    """Why a channel's norm is infinite under a gain. Its text follows the words "the channel"."""

    def __init__(self, cause: str, advice: str = "", *, integrator: bool = False) -> None:
        super().__init__(cause)
        self.advice = advice  # how to change the weight, where no pole of a controller would help
        self.integrator = integrator  # what is left is a pole at s = 0 or z = 1


class WeightedSystem:
    """The channel left @ [T_1 @ right_1; T_2 @ right_2; ...], where each T is the `SystemMatrix` of a closed loop.

    Parameters
    ----------
    band : (low, high), optional
        In radians a second, or a sample in discrete time. It is given where only the gain at those frequencies
        matters. What a weight does elsewhere then need not be cancelled.
    """

    def __init__(
        self, left: Weight, parts: Sequence[tuple[StateMatrix, Weight]], band: Band | None = None
    ) -> None:
        self.left, self.parts = left, parts
        rights = [right for _, right in parts]
        if band is not None:
            left, rights = _proper([left], band)[0], _proper(rights, band)
        self._left = _Product(left, band)
        self._rights = [None if right.is_identity else _Product(right.T, band) for right in rights]
        self._sizes = [
            loop.states + (right.states if right else 0)
            for (loop, _), right in zip(parts, self._rights, strict=True)
        ]
        self.states = sum(self._sizes) + self._left.states
        starts = np.cumsum([0, *self._sizes])
        self.loop_states = np.concatenate(
            [start + np.arange(loop.states) for start, (loop, _) in zip(starts, parts, strict=False)]
        )
        self._shape = (self.states + left.shape[0], self.states + rights[0].shape[1])
        self._last: tuple[bytes, PullBack] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    @property
    def open(self) -> Array:
        return self.close(np.zeros(self.parts[0][0].gain_shape))

    def gain_of(self, controller: Controller) -> Array:
        loops = [loop for loop, _ in self.parts]
        return max(loops, key=lambda loop: loop.keeps_states).gain_of(controller)

    def close(self, K: Array) -> Array:
        """The channel's matrix under the gain K, in C order.

        It is NaN if the loop is not well posed or does not cancel what it must.
        """
        try:
            matrix, pull_back = self.cancel(K)
        except Uncancelled:
            return np.full(self._shape, math.nan)
        self._last = K.tobytes(), pull_back
        return matrix

    def pull_back(self, K: Array, gradient: Array) -> Array:
        """The gradient in K, from that in the matrix.

        It is exact along every change of K that keeps the cancellations.
        """
        last = self._last
        return (last[1] if last and last[0] == K.tobytes() else self.cancel(K)[1])(gradient)

    def ports(self, K: Array) -> OpenPorts:
        """The parts' closed loops side by side, without weights. Each has its own inputs and copy of the gain."""
        each = [loop.ports(K) for loop, _ in self.parts]
        if len(each) == 1:
            return each[0]
        rows, columns = self._states_first
        matrix, left, right = (block_diag(*(ports[k] for ports in each)) for k in range(3))
        through = None if each[0].through is None else block_diag(*(ports.through for ports in each))
        return OpenPorts(
            np.ascontiguousarray(matrix[rows][:, columns]), left[rows], right[:, columns], through
        )

    def weighted(self, matrix: Array) -> Array:
        """What `close` gives, from the matrix of `ports`."""
        systems = [matrix]
        if len(self.parts) > 1:
            rows, columns = self._states_first
            whole = matrix[np.argsort(rows)][:, np.argsort(columns)]
            ends = np.cumsum([(0, 0), *(loop.open.shape for loop, _ in self.parts)], axis=0)
            systems = [np.ascontiguousarray(whole[a[0] : b[0], a[1] : b[1]]) for a, b in pairwise(ends)]
        try:
            return self._weigh(systems)[0]
        except Uncancelled:
            return np.full(self._shape, math.nan)

    @cached_property
    def weights(self) -> tuple[Weight, Weight]:
        """The weights on the outputs and on the inputs of the system of `ports`."""
        shared = np.tile(np.eye(self.parts[0][1].shape[1]), (len(self.parts), 1))
        return self.left, diagonal([right for _, right in self.parts]) @ Weight.constant(shared)

    @cached_property
    def gain_copies(self) -> Array:
        """The matrix that takes the gain's entries to those of the copies in `ports`, both row by row."""
        shape, copies = self.parts[0][0].gain_shape, np.eye(len(self.parts))
        return np.array([np.kron(copies, unit.reshape(shape)).ravel() for unit in np.eye(math.prod(shape))]).T

    @cached_property
    def _states_first(self) -> list[np.ndarray]:
        """The order of the rows, and of the columns, that makes one system of the parts' matrices on a diagonal."""
        return [
            np.argsort(
                np.concatenate([np.arange(loop.open.shape[axis]) >= loop.states for loop, _ in self.parts]),
                kind="stable",
            )
            for axis in (0, 1)
        ]

    def cancel(self, K: Array) -> tuple[Array, PullBack]:
        """The matrix and its chain rule. Raises `Uncancelled`, with what is left."""
        weighted, to_parts = self._weigh([loop.close(K) for loop, _ in self.parts])

        def pull_back(gradient: Array) -> Array:
            first, *others = (
                loop.pull_back(K, own) for (loop, _), own in zip(self.parts, to_parts(gradient), strict=True)
            )
            return sum(others, first)

        return weighted, pull_back

    def _weigh(self, closed: list[Array]) -> tuple[Array, Callable[[Array], list[Array]]]:
        systems, pulls = [], []
        for system, (loop, _), right in zip(closed, self.parts, self._rights, strict=True):
            pull = None
            if right is not None:
                transposed, pull = right.apply(np.ascontiguousarray(system.T), loop.states)
                system = np.ascontiguousarray(transposed.T)
            systems.append(system)
            pulls.append(pull)
        stacked, places = _stacked(systems, self._sizes)
        weighted, pull_left = self._left.apply(stacked, sum(self._sizes))

        def to_parts(gradient: Array) -> list[Array]:
            gradient = pull_left(gradient)
            return [
                gradient[at] if pull is None else pull(gradient[at].T).T
                for at, pull in zip(places, pulls, strict=True)
            ]

        return weighted, to_parts


class _Product:
    """Multiplies a system from the left by a weight."""

    def __init__(self, weight: Weight, band: Band | None) -> None:
        kept, self._marginal = weight.modes
        if band is not None and len(self._marginal.A):
            poles = np.linalg.eigvals(self._marginal.A)
            at = np.abs(np.angle(poles) if weight.dt else poles.imag)
            # Rounding scatters a multiple pole, so one near the band counts as in it.
            slack = 1e-5 * np.abs(poles).max()
            outside, self._marginal = split(
                self._marginal, poles, (at < band[0] - slack) | (at > band[1] + slack)
            )
            kept = parallel([kept, outside])
        self._kept, self._P, self._discrete = kept, weight.P, bool(weight.dt)
        self.states = len(kept.A)
        A = self._marginal.A
        self._one_pole = bool(len(A)) and np.array_equal(A, A[0, 0] * np.eye(len(A)))
        self._cancellations = [_Product._powers] * bool(weight.degree) + [_Product._boundary] * bool(len(A))

    def apply(self, system: Array, n: int) -> tuple[Array, PullBack]:
        """The product with a system of n states, which stay the first, and its chain rule."""
        k, P = self.states, self._P
        outputs, pulls = P[0].dot(system[n:]), []
        for cancelled in self._cancellations:
            rows, pull = cancelled(self, system, n)
            outputs += rows
            pulls.append(pull)
        if k:
            top = np.concatenate([system[:n], self._kept.B.dot(system[n:]), outputs])
            product = np.zeros((len(top), system.shape[1] + k))
            product[:, :n], product[:, n + k :] = top[:, :n], top[:, n:]
            product[n : n + k, n : n + k], product[n + k :, n : n + k] = self._kept.A, self._kept.C
        else:
            product = np.concatenate([system[:n], outputs])

        def pull_back(gradient: Array) -> Array:
            if k:
                gradient = np.concatenate([gradient[:, :n], gradient[:, n + k :]], axis=1)
            in_outputs = self._kept.B.T.dot(gradient[n : n + k]) + P[0].T.dot(gradient[n + k :])
            pulled = np.concatenate([gradient[:n], in_outputs])
            for pull in pulls:
                pulled += pull(gradient[n + k :])
            return pulled

        return product, pull_back

    def _powers(self, system: Array, n: int) -> tuple[Array, PullBack]:
        """The [C, D] of (P_1 s + P_2 s^2 + ...) T, by Horner's rule: s C (s I - A)^-1 B = C A (s I - A)^-1 B + C B."""
        dynamics, outputs, factors = system[:n], system[n:], []
        rows: Array | float = 0.0
        sizes: Array | float = 0.0
        for P in self._P[:0:-1]:
            summed, bounds = rows + P.dot(outputs), sizes + np.abs(P).dot(np.abs(outputs))
            if (
                np.count_nonzero(summed[:, n:])
                and not (np.abs(summed[:, n:]) <= CANCELLED * bounds[:, n:]).all()
            ):
                raise Uncancelled(
                    "grows without bound with the frequency",
                    "Give the weight more poles, or the goal a band.",
                )
            factors.append(summed[:, :n])
            rows = product = summed[:, :n].dot(dynamics)
            sizes = bounds = bounds[:, :n].dot(np.abs(dynamics))
        if np.count_nonzero(product[:, n:]):  # the H2 norm needs an exact zero
            product[:, n:] *= np.abs(product[:, n:]) > CANCELLED * bounds[:, n:]

        def pull_back(gradient: Array) -> Array:
            pulled = np.zeros(system.shape)
            for P, factor in zip(self._P[1:], reversed(factors), strict=True):
                pulled[:n] += factor.T.dot(gradient)
                gradient = np.concatenate([gradient.dot(dynamics.T), np.zeros_like(gradient[:, n:])], axis=1)
                pulled[n:] += P.T.dot(gradient)
            return pulled

        return product, pull_back

    def _boundary(self, system: Array, n: int) -> tuple[Array, PullBack]:
        """The [C, D] of the product with the weight's marginal modes, which must cancel.

        With X A - Aw X = Bw C, the product is Cw X (s I - A)^-1 B + Cw (s I - Aw)^-1 (Bw D - X B).
        """
        Aw, Bw, Cw, _ = self._marginal
        balanced, scales = balance(system, n)
        A, B, C, D = balanced[:n, :n], balanced[:n, n:], balanced[n:, :n], balanced[n:, n:]
        X = self._sylvester(Aw, A, Bw.dot(C))
        through, gain = Bw.dot(D), X.dot(B)
        if np.count_nonzero(through != gain) and not self._cancels(through - gain, X, A, B, D):
            pole = nearest_on_boundary(complex(np.linalg.eigvals(Aw)[0]), self._discrete)
            is_real = not abs(pole.imag) > 1e-5 * np.linalg.norm(Aw)  # rounding scatters a multiple pole
            place = f"{pole.real + 0:.4g}" if is_real else f"{pole + 0:.4g}"
            integrator = abs(pole.imag) < 1e-5 and round(pole.real) == self._discrete
            raise Uncancelled(
                f"has a pole at {'z' if self._discrete else 's'} = {place}", integrator=integrator
            )
        outputs = np.zeros((len(Cw), system.shape[1]))
        outputs[:, :n] = Cw.dot(X) / scales

        def pull_back(gradient: Array) -> Array:
            adjoint = self._sylvester(Aw.T, A.T, Cw.T.dot(gradient[:, :n] / scales)) * scales
            pulled = np.zeros(system.shape)
            pulled[:n, :n], pulled[n:, :n] = -(X / scales).T.dot(adjoint), Bw.T.dot(adjoint)
            return pulled

        return outputs, pull_back

    def _cancels(self, residue: Array, X: Array, A: Array, B: Array, D: Array) -> bool:
        """Whether the residue is no more than the rounding of its terms."""
        Aw, Bw, Cw, _ = self._marginal
        sizes = np.abs(Bw).dot(np.abs(D)) + np.abs(X).max(axis=1)[:, None] * np.abs(B).max(axis=0)
        if (np.abs(residue) <= RESIDUE_RTOL * sizes).all():
            return True
        if self._one_pole or not np.isfinite(residue).all():
            return False
        # The weight's states have different units, and share their rounding. So they are compared by what each adds
        # to an output, as far from each pole of the weight as the loop's nearest pole is.
        poles, own = np.linalg.eigvals(Aw), np.linalg.eigvals(A)
        points = poles + np.abs(poles[:, None] - own).min(axis=1) * (poles if self._discrete else 1)
        shares = np.abs(Cw @ solved(points[:, None, None] * np.eye(len(Aw)) - Aw, np.eye(len(Aw))[None]))
        return bool((shares @ np.abs(residue) <= RESIDUE_RTOL * shares @ sizes).all())

    def _sylvester(self, Aw: Array, A: Array, right: Array) -> Array:
        """The solution of X A - Aw X = right, which is NaN if the loop has one of these poles too."""
        if self._one_pole:
            shifted = A.T - Aw[0, 0] * np.eye(len(A)) if Aw[0, 0] else A.T
            X, singular = dgesv(shifted, right.T)[2:]
            return np.full_like(right, math.nan) if singular else X.T
        if not np.isfinite(A).all() or not np.isfinite(right).all():
            return np.full_like(right, math.nan)
        return solve_sylvester(-Aw, A, right)


def _stacked(systems: list[Array], sizes: list[int]) -> tuple[Array, list[tuple[np.ndarray | slice, ...]]]:
    """Systems with the same inputs, one above the other, and where each one's entries are."""
    if len(systems) == 1:
        return systems[0], [(slice(None),)]
    n, inputs = sum(sizes), systems[0].shape[1] - sizes[0]
    stacked, places = np.zeros((sum(map(len, systems)), n + inputs)), []
    state, output = 0, n
    for system, size in zip(systems, sizes, strict=True):
        own, outputs = np.arange(state, state + size), np.arange(output, output + len(system) - size)
        places.append(
            (np.concatenate([own, outputs])[:, None], np.concatenate([own, np.arange(n, n + inputs)]))
        )
        stacked[places[-1]] = system
        state, output = state + size, output + len(outputs)
    return stacked, list(places)


def _proper(weights: list[Weight], band: Band) -> list[Weight]:
    """The weights made proper by one scalar factor whose gain in the band is 1: a delay, or a low-pass filter if the
    band ends.
    """
    degree = max(weight.degree for weight in weights)
    dt = next((weight.dt for weight in weights if weight.degree), None)
    if not degree or (not dt and band[1] == math.inf):
        return weights
    if dt or not band[1]:  # the second is 1 / (s + 1)^degree, for zero frequency alone
        factor = Weight.fraction([1.0], np.poly([0.0 if dt else -1.0] * degree), dt)
    else:
        order = max(degree, ROLL_OFF_ORDER)
        poles = ROLL_OFF_FACTOR * band[1] * np.exp(0.5j * np.pi * (1 + (2 * np.arange(order) + 1) / order))
        denominator = np.poly(poles).real
        factor = Weight.fraction(denominator[-1:], denominator, dt)
    return [factor.repeated(weight.shape[0]) @ weight for weight in weights]
