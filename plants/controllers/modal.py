"""A controller in modal form, where each state has its own time scale and so each entry its own natural size.

One frequency cannot serve poles that span decades, as those of a mixed-sensitivity design do.
"""

import math

import numpy as np
from scipy.linalg import cdf2rdf

from nsopt_core.arrays import Array
from plants.checks import SampleTime
from plants.controllers.controller import Controller
from plants.lti.stacks import block_diagonal
from plants.models.scaling import Scales

DEFECTIVE = 1e4  # with eigenvectors worse conditioned than this, the modes would nearly cancel


def modal_form(controller: Controller, scales: Scales, held: int = 0) -> tuple[Controller, Array] | None:
    """The same control law with each mode's B and C in balance, and the sizes of its [[D, C], [B, A]].

    It is None if the poles are too close to be told apart. The first `held` states, an internal model's, keep their A.
    """
    poles, vectors = np.linalg.eig(controller.A[held:, held:])
    # The modes' order, signs and phases are set by the control law, and not by the states that it came in.
    order = np.lexsort((-poles.imag, np.abs(poles.imag), poles.real))
    poles, vectors = poles[order], vectors[:, order]
    seen = (1 / scales.inputs) @ controller.C[:, held:] @ vectors
    vectors = vectors * np.where(seen != 0, np.sign(seen).conj(), 1)
    blocks, basis = cdf2rdf(poles, vectors) if len(poles) else (vectors, vectors)
    if held:
        # They count as one mode, so that they share a unit.
        edge = float(bool(controller.dt))
        poles = np.append(edge + 1j * np.abs(np.linalg.eigvals(controller.A[:held, :held]) - edge), poles)
        blocks, basis = block_diagonal([np.ones((held, held)), blocks]), block_diagonal([np.eye(held), basis])
    if not np.linalg.cond(basis) < DEFECTIVE:
        return None
    A = np.where(
        (blocks != 0) | np.eye(len(poles), dtype=bool), np.linalg.solve(basis, controller.A @ basis), 0
    )
    B, C = np.linalg.solve(basis, controller.B), controller.C @ basis
    rates = np.maximum(np.abs(poles - bool(controller.dt)), scales.slowest)
    same_mode = np.equal.outer(poles.real, poles.real)
    driven = np.sqrt(same_mode @ np.sum((B / scales.outputs) ** 2, axis=1))
    driving = np.sqrt(same_mode @ np.sum((C.T / scales.inputs) ** 2, axis=1))
    coupled = (driven > 0) & (driving > 0)
    units = np.sqrt(np.where(coupled, driven, 1.0) / np.where(coupled, driving, 1.0))
    modal = Controller(A * units / units[:, None], B / units[:, None], C * units, controller.D, controller.dt)
    gain = float(np.median((driven * driving / rates)[coupled])) if coupled.any() else 1.0
    return modal, scales.amplified(gain).augmented(rates)


def resting_poles(count: int, frequency: float, discrete: bool) -> Array:
    """Stable and distinct poles for idle states, from the plants' typical frequency upward."""
    poles = -frequency * np.sqrt(np.arange(1, count + 1))
    return np.exp(poles) if discrete else poles


def raised(controller: Controller, order: int, scales: Scales, reached: float, driven: bool) -> Controller:
    """The same control law with more states, which do not act on u. If `driven`, y drives them.

    Their poles are inside `reached`, the least modulus or real part at which a goal might look.
    """
    extra = order - controller.order
    if controller.dt:
        poles = driven * min(math.exp(-scales.frequency), 0.5 * max(reached, 0.0)) / np.arange(1, extra + 1)
    else:
        poles = resting_poles(extra, max(scales.frequency, -2 * reached), False)
    coupling = np.random.default_rng(0).normal(size=(extra, len(scales.outputs))) * scales.outputs
    coupling *= driven * math.sqrt(scales.frequency / len(scales.outputs))
    A, B = block_diagonal([controller.A, np.diag(poles)]), np.vstack([controller.B, coupling])
    return Controller(A, B, np.pad(controller.C, ((0, 0), (0, extra))), controller.D, controller.dt)


def random_controller(
    scales: Scales, order: int, size: float, dt: SampleTime, rng: np.random.Generator
) -> Controller:
    """A stable controller, with real poles among the plants' own and entries of `size` natural sizes."""
    rates = np.exp(rng.uniform(np.log(0.5 * scales.slowest), np.log(2 * scales.fastest), order))
    rates = np.minimum(rates, rng.uniform(0.5, 1.5, order)) if dt else rates
    sizes = scales.amplified(size).augmented(rates)
    K = sizes * rng.standard_normal(sizes.shape)
    K[-order:, -order:] = np.diag(bool(dt) - rates)
    return Controller.from_augmented(K, order, dt)


def weakest_mode_replaced(modal: Controller, scales: Scales, rng: np.random.Generator) -> Controller:
    """A controller in modal form, with the mode that does least exchanged for a new one that does nothing yet.

    A run tends to park a state that it has no use for, and no small step then finds it one.
    """
    A, B, C = modal.A.copy(), modal.B.copy(), modal.C.copy()
    rates = np.maximum(np.linalg.norm(A - bool(modal.dt) * np.eye(len(A)), axis=1), scales.slowest)
    gains = np.linalg.norm(B / scales.outputs, axis=1) * np.linalg.norm(C.T / scales.inputs, axis=1) / rates
    weakest = np.argmin(gains) if rng.random() < 0.7 else rng.integers(len(A))
    states = np.union1d(np.flatnonzero(A[weakest]), [weakest])
    new = random_controller(scales, len(states), float(np.median(gains)) or 1.0, modal.dt, rng)
    A[states], B[states], C[:, states] = 0.0, new.B, 1e-3 * new.C
    A[np.ix_(states, states)] = new.A
    return Controller(A, B, C, modal.D, modal.dt)
