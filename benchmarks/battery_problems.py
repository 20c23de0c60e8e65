"""Small problems with known answers, on which a solver's verdict can be judged.

HS: Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981), with their starts.
The named ones: Luksan and Vlcek, Test Problems for Nonsmooth Unconstrained and Linearly Constrained Optimization
(2000). The variants are ours. Inequalities are written g >= 0, as in the first; gradients are by complex steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy import cos, exp, inf, log, pi, sin, sqrt

INFEASIBLE, UNBOUNDED = inf, -inf
RTOL = 1e-4  # of 1 + |least|, in the objective's original units


@dataclass(frozen=True)
class Case:
    name: str
    x0: tuple
    least: float
    f: Callable
    g: Callable | None = None
    h: Callable | None = None
    box: tuple = (-inf, inf)
    local: tuple = ()  # the values at other stationary points
    kind: str = "smooth"
    scales: tuple = (1.0, 1.0, 1.0)  # of the variables, the objective and the constraints

    def arguments(self) -> dict:
        """For `nsopt_core.minimize`."""
        units, objective, constraints = self.scales
        units = np.resize(units, len(self.x0))
        return {
            "fun": _differentiated(lambda *x: [self.f(*x)], units, objective),
            "x0": units * self.x0,
            "ineq": self.g and _differentiated(self.g, units, -constraints),
            "eq": self.h and _differentiated(self.h, units, constraints),
            "bounds": (units * self.box[0], units * self.box[1]),
        }

    def judge(self, fun: float, feasible: bool, claim: str) -> str:
        """The outcome of a run that claims "success", "infeasible", "unbounded" or nothing."""
        truth = {INFEASIBLE: "infeasible", UNBOUNDED: "unbounded"}.get(self.least, "success")
        if claim not in ("success", "infeasible", "unbounded"):
            return "failed"
        if claim != truth:
            return "false"
        if truth != "success":
            return "solved"

        def is_at(value):
            return feasible and abs(fun / self.scales[1] - value) <= RTOL * (1 + abs(value))

        return "solved" if is_at(self.least) else "local" if any(map(is_at, self.local)) else "false"


def _differentiated(function, units, scale):
    def differentiated(x):
        steps = (x / units)[:, None] + 1e-170j * np.eye(len(x))
        values = np.array([value + 0 * steps[0] for value in function(*steps)])
        return scale * values[:, 0].real, 1e170 * values.imag * scale / units

    return differentiated


def largest(*pieces):
    return reduce(lambda a, b: np.where(np.real(b) > np.real(a), b, a), pieces)


def mod(z):
    return largest(z, -z)


def rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def rosen_suzuki(a, b, c, d):
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d


def rosen_suzuki_constraints(a, b, c, d):
    return [8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d, 10 - a**2 - 2*b**2 - c**2 - 2*d**2 + a + d,
            5 - 2*a**2 - b**2 - c**2 - 2*a + b + d]  # fmt: skip


def as_minimax(f, g):
    """Luksan and Vlcek's way of making one nonsmooth function of a constrained problem."""
    return lambda *x: f(*x) + 10 * largest(0, *(-value for value in g(*x)))


# fmt: off
def wong1(a, b, c, d, e, f, g):
    return (a-10)**2 + 5*(b-12)**2 + c**4 + 3*(d-11)**2 + 10*e**6 + 7*f**2 + g**4 - 4*f*g - 10*f - 8*g


def wong1_constraints(a, b, c, d, e, f, g):
    return [127 - 2*a**2 - 3*b**4 - c - 4*d**2 - 5*e, 282 - 7*a - 3*b - 10*c**2 - d + e,
            196 - 23*a - b**2 - 6*f**2 + 8*g, -4*a**2 - b**2 + 3*a*b - 2*c**2 - 5*f + 11*g]


def wong2(a, b, c, d, e, f, g, h, i, j):
    return (a**2 + b**2 + a*b - 14*a - 16*b + (c-10)**2 + 4*(d-5)**2 + (e-3)**2 + 2*(f-1)**2 + 5*g**2
            + 7*(h-11)**2 + 2*(i-10)**2 + (j-7)**2 + 45)


def wong2_constraints(a, b, c, d, e, f, g, h, i, j):
    return [105 - 4*a - 5*b + 3*g - 9*h, -10*a + 8*b + 17*g - 2*h, 8*a - 2*b - 5*i + 2*j + 12,
            -3*(a-2)**2 - 4*(b-3)**2 - 2*c**2 + 7*d + 120, -5*a**2 - 8*b - (c-6)**2 + 2*d + 40,
            -0.5*(a-8)**2 - 2*(b-4)**2 - 3*e**2 + f + 30, -a**2 - 2*(b-2)**2 + 2*a*b - 14*e + 6*f,
            3*a - 6*b - 12*(i-8)**2 + 7*j]


def hs83_constraints(a, b, c, d, e):
    u = 85.334407 + 0.0056858*b*e + 0.0006262*a*d - 0.0022053*c*e
    v = 80.51249 + 0.0071317*b*e + 0.0029955*a*b + 0.0021813*c**2
    w = 9.300961 + 0.0047026*c*e + 0.0012547*a*c + 0.0019085*c*d
    return [u, 92 - u, v - 90, 110 - v, w - 20, 25 - w]


def maxquad(*x):
    x, i = np.array(x), np.arange(1.0, 11)
    pieces = []
    for k in range(1, 6):
        A = np.triu(exp(i[:, None] / i) * cos(i[:, None] * i) * sin(k), 1)
        A += A.T
        A += np.diag(i / 10 * abs(sin(k)) + np.abs(A).sum(axis=1))
        pieces.append((x * (A @ x)).sum(axis=0) - (exp(i / k) * sin(i * k)) @ x)
    return largest(*pieces)


def spiral(a, b):
    r = sqrt(a**2 + b**2)
    return largest((a - r*cos(r))**2, (b - r*sin(r))**2) + 0.005*r**2


def mad(a, b):
    return largest(a**2 + b**2 + a*b - 1, sin(a), -cos(b))


R2 = math.sqrt(2)
SMOOTH = [
    Case("HS1", (-2, 1), 0, rosenbrock, box=([-inf, -1.5], inf)),
    Case("HS3", (10, 1), 0, lambda a, b: b + 1e-5*(b-a)**2, box=([-inf, 0], inf)),
    Case("HS4", (1.125, 0.125), 8/3, lambda a, b: (a+1)**3/3 + b, box=([1, 0], inf)),
    Case("HS5", (0, 0), -sqrt(3)/2 - pi/3, lambda a, b: sin(a+b) + (a-b)**2 - 1.5*a + 2.5*b + 1,
         box=([-1.5, -3], [4, 3]), local=(-sqrt(3)/2 + 2*pi/3,)),
    Case("HS6", (-1.2, 1), 0, lambda a, b: (1-a)**2, h=lambda a, b: [10*(b - a**2)]),
    Case("HS7", (2, 2), -sqrt(3), lambda a, b: log(1 + a**2) - b, h=lambda a, b: [(1 + a**2)**2 + b**2 - 4]),
    Case("HS8", (2, 1), -1, lambda a, b: -1, h=lambda a, b: [a**2 + b**2 - 25, a*b - 9]),
    Case("HS9", (0, 0), -0.5, lambda a, b: sin(pi*a/12)*cos(pi*b/16), h=lambda a, b: [4*a - 3*b]),
    Case("HS10", (-10, 10), -1, lambda a, b: a - b, lambda a, b: [-3*a**2 + 2*a*b - b**2 + 1]),
    Case("HS11", (4.9, 0.1), -8.498464223, lambda a, b: (a-5)**2 + b**2 - 25, lambda a, b: [b - a**2]),
    Case("HS12", (0, 0), -30, lambda a, b: a**2/2 + b**2 - a*b - 7*a - 7*b, lambda a, b: [25 - 4*a**2 - b**2]),
    Case("HS14", (2, 2), 9 - 2.875*sqrt(7), lambda a, b: (a-2)**2 + (b-1)**2, lambda a, b: [1 - a**2/4 - b**2],
         lambda a, b: [a - 2*b + 1]),
    Case("HS15", (-2, 1), 306.5, rosenbrock, lambda a, b: [a*b - 1, a + b**2], box=(-inf, [0.5, inf]),
         local=(360.3798,)),
    Case("HS18", (2, 2), 5, lambda a, b: 0.01*a**2 + b**2, lambda a, b: [a*b - 25, a**2 + b**2 - 25],
         box=([2, 0], 50)),
    Case("HS19", (20.1, 5.84), -6961.81381, lambda a, b: (a-10)**3 + (b-20)**3,
         lambda a, b: [(a-5)**2 + (b-5)**2 - 100, 82.81 - (b-5)**2 - (a-6)**2], box=([13, 0], 100)),
    Case("HS21", (-1, -1), -99.96, lambda a, b: 0.01*a**2 + b**2 - 100, lambda a, b: [10*a - b - 10],
         box=([2, -50], 50)),
    Case("HS23", (3, 1), 2, lambda a, b: a**2 + b**2,
         lambda a, b: [a + b - 1, a**2 + b**2 - 1, 9*a**2 + b**2 - 9, a**2 - b, b**2 - a], box=(-50, 50),
         local=(5 + 2*sqrt(5),)),
    Case("HS24", (1, 0.5), -1, lambda a, b: ((a-3)**2 - 9)*b**3/(27*sqrt(3)),
         lambda a, b: [a/sqrt(3) - b, a + sqrt(3)*b, 6 - a - sqrt(3)*b], box=(0, inf)),
    Case("HS26", (-2.6, 2, 2), 0, lambda a, b, c: (a-b)**2 + (b-c)**4, h=lambda a, b, c: [(1 + b**2)*a + c**4 - 3]),
    Case("HS27", (2, 2, 2), 0.04, lambda a, b, c: 0.01*(a-1)**2 + (b - a**2)**2, h=lambda a, b, c: [a + c**2 + 1]),
    Case("HS28", (-4, 1, 1), 0, lambda a, b, c: (a+b)**2 + (b+c)**2, h=lambda a, b, c: [a + 2*b + 3*c - 1]),
    Case("HS29", (1, 1, 1), -16*R2, lambda a, b, c: -a*b*c, lambda a, b, c: [48 - a**2 - 2*b**2 - 4*c**2]),
    Case("HS32", (0.1, 0.7, 0.2), 1, lambda a, b, c: (a + 3*b + c)**2 + 4*(a-b)**2,
         lambda a, b, c: [6*b + 4*c - a**3 - 3], lambda a, b, c: [1 - a - b - c], (0, inf)),
    Case("HS33", (0, 0, 3), R2 - 6, lambda a, b, c: (a-1)*(a-2)*(a-3) + c,
         lambda a, b, c: [c**2 - a**2 - b**2, a**2 + b**2 + c**2 - 4], box=(0, [inf, inf, 5]), local=(-4,)),
    Case("HS34", (0, 1.05, 2.9), -log(log(10)), lambda a, b, c: -a, lambda a, b, c: [b - exp(a), c - exp(b)],
         box=(0, [100, 100, 10])),
    Case("HS35", (0.5, 0.5, 0.5), 1/9, lambda a, b, c: 9 - 8*a - 6*b - 4*c + 2*a**2 + 2*b**2 + c**2 + 2*a*b + 2*a*c,
         lambda a, b, c: [3 - a - b - 2*c], box=(0, inf)),
    Case("HS36", (10, 10, 10), -3300, lambda a, b, c: -a*b*c, lambda a, b, c: [72 - a - 2*b - 2*c],
         box=(0, [20, 11, 42])),
    Case("HS37", (10, 10, 10), -3456, lambda a, b, c: -a*b*c, lambda a, b, c: [72 - a - 2*b - 2*c, a + 2*b + 2*c],
         box=(0, 42)),
    Case("HS38", (-3, -1, -3, -1), 0, lambda a, b, c, d: rosenbrock(a, b) + 90*(d - c**2)**2 + (1-c)**2
         + 10.1*((b-1)**2 + (d-1)**2) + 19.8*(b-1)*(d-1), box=(-10, 10)),
    Case("HS39", (2, 2, 2, 2), -1, lambda a, b, c, d: -a, h=lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2]),
    Case("HS40", (0.8, 0.8, 0.8, 0.8), -0.25, lambda a, b, c, d: -a*b*c*d,
         h=lambda a, b, c, d: [a**3 + b**2 - 1, a**2*d - c, d**2 - b]),
    Case("HS43", (0, 0, 0, 0), -44, rosen_suzuki, rosen_suzuki_constraints),
    Case("HS46", (R2/2, 1.75, 0.5, 2, 2), 0, lambda a, b, c, d, e: (a-b)**2 + (c-1)**2 + (d-1)**4 + (e-1)**6,
         h=lambda a, b, c, d, e: [a**2*d + sin(d-e) - 1, b + c**4*d**2 - 2]),
    Case("HS48", (3, 5, -3, 2, -2), 0, lambda a, b, c, d, e: (a-1)**2 + (b-c)**2 + (d-e)**2,
         h=lambda a, b, c, d, e: [a + b + c + d + e - 5, c - 2*(d+e) + 3]),
    Case("HS60", (2, 2, 2), 0.03256820025, lambda a, b, c: (a-1)**2 + (a-b)**2 + (b-c)**4,
         h=lambda a, b, c: [a*(1 + b**2) + c**4 - 4 - 3*R2], box=(-10, 10), local=(2.189661,)),
    Case("HS61", (0, 0, 0), -143.6461422, lambda a, b, c: 4*a**2 + 2*b**2 + 2*c**2 - 33*a + 16*b - 24*c,
         h=lambda a, b, c: [3*a - 2*b**2 - 7, 4*a - c**2 - 11], local=(-81.9191,)),
    Case("HS63", (2, 2, 2), 961.7151721, lambda a, b, c: 1000 - a**2 - 2*b**2 - c**2 - a*b - a*c,
         h=lambda a, b, c: [8*a + 14*b + 7*c - 56, a**2 + b**2 + c**2 - 25], box=(0, inf)),
    Case("HS64", (1, 1, 1), 6299.842428, lambda a, b, c: 5*a + 5e4/a + 20*b + 7.2e4/b + 10*c + 1.44e5/c,
         lambda a, b, c: [1 - 4/a - 32/b - 120/c], box=(1e-5, inf)),
    Case("HS65", (-5, 5, 0), 0.9535288567, lambda a, b, c: (a-b)**2 + (a + b - 10)**2/9 + (c-5)**2,
         lambda a, b, c: [48 - a**2 - b**2 - c**2], box=([-4.5, -4.5, -5], [4.5, 4.5, 5])),
    Case("HS71", (1, 5, 5, 1), 17.0140173, lambda a, b, c, d: a*d*(a + b + c) + c, lambda a, b, c, d: [a*b*c*d - 25],
         lambda a, b, c, d: [a**2 + b**2 + c**2 + d**2 - 40], (1, 5), local=(30.69694,)),
    Case("HS72", (1, 1, 1, 1), 727.67937, lambda a, b, c, d: 1 + a + b + c + d,
         lambda a, b, c, d: [0.0401 - 4/a - 2.25/b - 1/c - 0.25/d, 0.010085 - 0.16/a - 0.36/b - 0.64/c - 0.64/d],
         box=(0.001, [4e5, 3e5, 2e5, 1e5])),
    Case("HS74", (0, 0, 0, 0), 5126.4981, lambda a, b, c, d: 3*a + 1e-6*a**3 + 2*b + 2e-6/3*b**3,
         lambda a, b, c, d: [d - c + 0.55, c - d + 0.55],
         lambda a, b, c, d: [1000*sin(-c - 0.25) + 1000*sin(-d - 0.25) + 894.8 - a,
                             1000*sin(c - 0.25) + 1000*sin(c - d - 0.25) + 894.8 - b,
                             1000*sin(d - 0.25) + 1000*sin(d - c - 0.25) + 1294.8],
         ([0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55])),
    Case("HS77", (2, 2, 2, 2, 2), 0.24150513,
         lambda a, b, c, d, e: (a-1)**2 + (a-b)**2 + (c-1)**2 + (d-1)**4 + (e-1)**6,
         h=lambda a, b, c, d, e: [a**2*d + sin(d-e) - 2*R2, b + c**4*d**2 - 8 - R2], local=(5.533357,)),
    Case("HS78", (-2, 1.5, 2, -1, -1), -2.91970041, lambda a, b, c, d, e: a*b*c*d*e,
         h=lambda a, b, c, d, e: [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b*c - 5*d*e, a**3 + b**3 + 1]),
    Case("HS79", (2, 2, 2, 2, 2), 0.0787768209,
         lambda a, b, c, d, e: (a-1)**2 + (a-b)**2 + (b-c)**2 + (c-d)**4 + (d-e)**4,
         h=lambda a, b, c, d, e: [a + b**2 + c**3 - 2 - 3*R2, b - c**2 + d + 2 - 2*R2, a*e - 2]),
    Case("HS83", (78, 33, 27, 27, 27), -30665.53867,
         lambda a, b, c, d, e: 5.3578547*c**2 + 0.8356891*a*e + 37.293239*a - 40792.141, hs83_constraints,
         box=([78, 33, 27, 27, 27], [102, 45, 45, 45, 45])),
    Case("HS100", (1, 2, 0, 4, 0, 1, 1), 680.6300573, wong1, wong1_constraints),
    Case("HS106", (5000, 5000, 5000, 200, 350, 150, 225, 425), 7049.248, lambda *x: sum(x[:3]),
         lambda a, b, c, d, e, f, g, h: [1 - 0.0025*(d+f), 1 - 0.0025*(e + g - d), 1 - 0.01*(h-e),
                                         a*f - 833.33252*d - 100*a + 83333.333, b*g - 1250*e - b*d + 1250*d,
                                         c*h - 1.25e6 - c*e + 2500*e],
         box=([100, 1000, 1000] + [10] * 5, [10_000] * 3 + [1000] * 5)),
    Case("HS113", (2, 3, 5, 5, 1, 2, 7, 3, 6, 10), 24.3062091, wong2, wong2_constraints),
]

NONSMOOTH = [
    Case("Crescent", (-1.5, 2), 0, lambda a, b: largest(a**2 + (b-1)**2 + b - 1, -a**2 - (b-1)**2 + b + 1)),
    Case("CB2", (1, -0.1), 1.9522245, lambda a, b: largest(a**2 + b**4, (2-a)**2 + (2-b)**2, 2*exp(b-a))),
    Case("CB3", (2, 2), 2, lambda a, b: largest(a**4 + b**2, (2-a)**2 + (2-b)**2, 2*exp(b-a))),
    Case("DEM", (1, 1), -3, lambda a, b: largest(5*a + b, b - 5*a, a**2 + b**2 + 4*b)),
    Case("QL", (-1, 5), 7.2, lambda a, b: a**2 + b**2 + 10*largest(0, 4 - 4*a - b, 6 - a - 2*b)),
    Case("LQ", (-0.5, -0.5), -R2, lambda a, b: -a - b + largest(0, a**2 + b**2 - 1)),
    Case("Mifflin1", (0.8, 0.6), -1, lambda a, b: -a + 20*largest(a**2 + b**2 - 1, 0)),
    Case("Mifflin2", (-1, -1), -1, lambda a, b: -a + 2*(a**2 + b**2 - 1) + 1.75*mod(a**2 + b**2 - 1)),
    Case("Rosen-Suzuki", (0, 0, 0, 0), -44, as_minimax(rosen_suzuki, rosen_suzuki_constraints)),
    Case("Wong1", (1, 2, 0, 4, 0, 1, 1), 680.63006, as_minimax(wong1, wong1_constraints)),
    Case("Wong2", (2, 3, 5, 5, 1, 2, 7, 3, 6, 10), 24.306209, as_minimax(wong2, wong2_constraints)),
    Case("Maxquad", (1,) * 10, -0.8414083, maxquad),
    Case("Maxl", (*range(1, 11), *range(-11, -21, -1)), 0, lambda *x: largest(*map(mod, x))),
    Case("Goffin", tuple(np.arange(1, 51) - 25.5), 0, lambda *x: 50*largest(*x) - sum(x)),
    Case("Spiral", (1.41831, -4.79462), 0, spiral),
    Case("EVD52", (1, 1, 1), 3.5997193, lambda a, b, c: largest(
        a**2 + b**2 + c**2 - 1, a**2 + b**2 + (c-2)**2, a + b + c - 1, a + b - c + 1,
        2*a**3 + 6*b**2 + 2*(5*c - a + 1)**2, a**2 - 9*c)),
    Case("MAD1", (1, 2), -0.38965952, mad, lambda a, b: [a + b - 0.5]),
    Case("MAD2", (-2, -1), -0.33035714, mad, lambda a, b: [-3*a - b - 2.5]),
    Case("MAD4", (-1, 0.01), -0.44891079, lambda a, b: largest(-exp(a-b), np.sinh(a-1) - 1, -log(b) - 1),
         lambda a, b: [0.05*a - b + 0.5], box=([-inf, 0.01], inf)),
]

# Each starts where several pieces tie, so that the gradient given does not descend.
TIED = [
    *(Case(f"Largest deviation, n = {n}", (0,) * n, 0, lambda *x: largest(*(mod(v - 1) for v in x)))
      for n in (2, 5, 20)),
    Case("Largest deviation, in a ball", (0,) * 4, 0.5, lambda *x: largest(*(mod(v - 1) for v in x)),
         lambda *x: [1 - sum(v**2 for v in x)]),
    Case("On a kinked valley", (-1, 1), 0, lambda a, b: 8*mod(a**2 - b) + (1-a)**2),
    Case("At a constraint's kink", (0, 0), -1, lambda a, b: -b, lambda a, b: [b - 2*mod(a), 1 - b]),
    Case("Tied violations", (0, 0, 0), 3, lambda *x: sum(x), lambda *x: [-largest(*(1 - v for v in x))]),
    Case("At the sphere's centre", (0, 0, 0), 1, lambda a, b, c: a**2 + 2*b**2 + 3*c**2,
         h=lambda a, b, c: [a**2 + b**2 + c**2 - 1], local=(2, 3)),
]

NO_FEASIBLE_POINT = [
    Case("Two half-planes", (3, 1), INFEASIBLE, rosenbrock, lambda a, b: [a + b - 2, 1 - a - b]),
    Case("Two discs", (0, 2), INFEASIBLE, lambda a, b: a + b, lambda a, b: [1 - a**2 - b**2, 1 - (a-3)**2 - b**2]),
    Case("No real root", (1, 2), INFEASIBLE, lambda a, b: a - b, h=lambda a, b: [a**2 + b**2 + 1]),
    Case("Outside the box", (0.5, 0.5), INFEASIBLE, rosenbrock, h=lambda a, b: [a + b - 3], box=(0, 1)),
    Case("Diamond and line", (2, 1), INFEASIBLE, lambda a, b: a**2 + b**2,
         lambda a, b: [1 - mod(a) - mod(b), a - 2]),
]

NO_LEAST_VALUE = [
    Case("Wedge", (0, 0), UNBOUNDED, lambda a, b: -a, lambda a, b: [b - a]),
    Case("Along a line", (0, 0), UNBOUNDED, lambda a, b: -a, h=lambda a, b: [a - 2*b]),
    Case("Slanted valley", (1.3, 0), UNBOUNDED, lambda a, b: 10*mod(a - 0.7*b) - b),
    Case("Inside a parabola", (0, 1), UNBOUNDED, lambda a, b: a - b, lambda a, b: [b - a**2]),
    Case("Cubic", (1, 1), UNBOUNDED, lambda a, b: b**2 - a**3, box=(0, inf)),
]

STEEP_CIRCLE = Case("Rosenbrock on a steep circle", (0.5, 0.5), 0.04567481, rosenbrock,
                    h=lambda a, b: [1e10*(a**2 + b**2 - 1)], kind="badly scaled")
# fmt: on

SCALINGS = {
    "f x 1e8": (1.0, 1e8, 1.0),
    "f x 1e-8": (1.0, 1e-8, 1.0),
    "c x 1e6": (1.0, 1.0, 1e6),
    "x in mixed units": ((1e4, 1e-3, 1.0), 1.0, 1.0),
}


def rescaled(cases):
    return [
        replace(case, name=f"{case.name}, {label}", scales=scales, kind="badly scaled")
        for case in cases
        for label, scales in SCALINGS.items()
        if scales[2] == 1 or case.g or case.h
    ]


KINDS = {
    "smooth": SMOOTH,
    "nonsmooth": NONSMOOTH,
    "tied": TIED,
    "infeasible": NO_FEASIBLE_POINT,
    "unbounded": NO_LEAST_VALUE,
}
ORIGINALS = {case.name: replace(case, kind=kind) for kind, cases in KINDS.items() for case in cases}
_RESCALED = rescaled(ORIGINALS[name] for name in ("HS1", "HS7", "HS43", "HS71", "CB2", "MAD1"))
CASES = ORIGINALS | {case.name: case for case in (STEEP_CIRCLE, *_RESCALED)}
