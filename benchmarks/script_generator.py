"""Seeded MATLAB scripts that mix what the reader evaluates with what it does not. `octave.py` runs them."""

import random
import re
from dataclasses import dataclass

# What the scripts may call or load. Octave's control package has no pade and no tf2ss.
HELPERS = {
    "parameters.m": "k = 7; pi = 3; eps = 0.25; M = [9 8; 7 6]; A = [0 2; -5 -4];",
    "tweak.m": "function y = tweak(x)\n y = 2 * x;\nend",
    "pade.m": "function [n, d] = pade(T, k)\n [n, d] = padecoef(T, k); n /= d(1); d /= d(1);\nend",
    "tf2ss.m": "function [a, b, c, d] = tf2ss(n, m)\n [a, b, c, d] = ssdata(ss(tf(n, m)));\nend",
    "prepare.m": "k = 4; eps = 0.5; v = [6 5 4]; M = [2 7; 1 8]; A = [0 3; -1 -7]; save -v7 saved.mat k eps v M A",
}

# Each kind of value is a list of templates, in which <kind> stands for another value.
GRAMMAR = {
    "digit": "1 | 2 | 3 | 4 | 5",
    "index": "1 | 2 | end | end-1",
    "number": "<digit> | <digit> | 0.<digit> | <digit>.<digit> | .5 | 2e-1 | <digit>.",
    "scalar": (
        "<number> | <number> | <number> | k | m | pi | eps | -<scalar> | (<scalar> + <scalar>) | <scalar>*<scalar> | "
        "<scalar>/<number> | <number>^-<digit> | -<digit>^2 | 2^<digit>' | sqrt(<scalar>) | abs(<complex>) | "
        "real(<complex>) | imag(<complex>') | cos(<scalar>) | exp(-<number>) | M(<index>, <index>) | v(<index>) | "
        "M(<digit>) | numel(<range>) | length(<list>) | size(<square>, 1) | sum(<list>) | (<scalar> > <number>) | "
        "~<number> | round(<digit>.5) | floor(-<digit>.5) | p.gain | tweak(<number>) | max(<row>) | mod(7, <digit>) | "
        "polyval(<list>, <number>) | atan2(<number>, -<number>) | sind(<digit>0) | abs((-<digit>)^0.5) | prod(<row>)"
    ),
    "complex": "(<number> + <digit>i) | (-1 - <digit>*j) | sqrt(-<digit>) | exp(1i*<number>) | <complex>^2",
    "range": (
        "<digit>:<digit> | 0:0.<digit>:<digit>.<digit> | <digit>0:0.1:<digit>0.<digit> | 1:-0.<digit>:0.<digit> | "
        "100.<digit>:0.0<digit>:101.<digit> | 0:pi/<digit>:pi | -0.<digit>:0.1:0.<digit> | 0:0.<digit>:3*0.<digit>"
    ),
    "mask": (
        "[true true] | [true false] | [false true] | logical([0 <digit>]) | (<row> > <number>) | ~[0 <digit>] | "
        "true(1, 2) | [true 1] | [true; true]' | ([1 2] == <digit> |~[1 0]) | ([1 2] <= 2 & [1 1]) | mask | "
        "fliplr([true true]) | double([true true]) | [true true] + 0 | repmat(true, 1, 2) | diag(true(2))' | "
        "reshape([true true], 1, []) | abs([true true]) | [[] true true] | mask([2 1]) | mask .* mask | sign(mask)"
    ),
    "list": (
        "<row> | v | [<range>] | v(<mask>) | v(v > <number>) | conv(<row>, <row>) | poly(<row>) | poly(<square>) | "
        "M(M > <number>)' | find(v > <number>) | linspace(0, <number>, 3) | M(:)' | v(end:-1:1) | [<row>, <list>]"
    ),
    "row": (
        "[<scalar> <scalar>] | [<scalar>, <scalar>] | [<number> -<number>] | [<number> - <number>, k -m] | "
        "[k' m'] | [k (1)] | M(<index>, :) | v([1 3]) | v(2:end) | <column>' | <row>*<square> | <row>.^2 | "
        "<row>/<square> | [<number> ...\n <number>] | size(<list>) | sum(<square>) | ones(1, 2) | cumsum(<row>)"
    ),
    "column": "[<scalar>; <scalar>] | [<number>\n<number>] | <row>' | M(:, <index>) | <square>\\<column> | diag(M)",
    "square": (
        "[<row>; <row>] | [<row>; <row>] | [<column> <column>] | M | M' | eye(2) | diag(<row>) | diag(<number>, 1) | "
        "<square>*<square> | (<square> - <scalar>) | <square>.*<row> | inv(<square>) | M^<digit> | M^-1 | "
        "expm(-M/<digit>) | blkdiag(<scalar>, <scalar>) | kron(<column>, <row>) | reshape(1:4, 2, []) | "
        "repmat(<row>, 2, 1) | M(<mask>, [1 2]) | M(:, <mask>) | flipud(<square>) | "
        "full(sparse([1 2], [2 1], <row>)) | "
        "magic(2) | triu(M) | (M > <number>) | <column>*<row>"
    ),
    "state": "[0 1; -<number> -<number>] | [-k 1; 0 -m] | -<square> | <square>",
    "denominator": "[1 <number> <number>] | [<number> 1] | conv([1 <digit>], [m 1]) | poly([-1 -k]) | [0 1 <digit> 0]",
    "system": (
        "tf(<scalar>, <denominator>) | tf([1 <number>], <denominator>) | <number>/(<number>*s + 1) | "
        "(s + <number>)/(s^2 + k*s + <digit>) | 1/s/(s + <digit>) | (s + 1)^-<digit> | zpk([], [-1 -k], <number>) | "
        "zpk(-<digit>, [-1+2i, -1-2i], m) | ss(<state>, <column>, <row>, <number>) | ss(-k, 1, m, 0) | "
        "<system>*<system> | (<system> + <system>) | (<scalar> - <system>) | -<system> | <system>/(1 + <system>) | "
        "series(<system>, <system>) | parallel(<system>, <system>) | feedback(<system>, <system>) | "
        "feedback(<system>, <number>, +1) | ss(<system>) | tf(<system>) | minreal(<system>) | inv(2 + <system>) | "
        "[1 <digit>]*<matrix system>*[<digit>; 1] | dss(<state>, <column>, <row>, 0, [2 1; 0 1]) | "
        "tweak(<system>) | sminreal(<system>) | (<system>)^2 | tf(<digit>, [1 2], 'inputname', 'u')"
    ),
    "matrix system": (
        "[<system>, <system>; 0, <system>] | tf({1, [1 2]; <digit>, 0}, {[1 1], [1 3]; [1 k 2], 1}) | "
        "ss(<state>, <square>, <square>, zeros(2)) | append(<system>, <system>) | <square>*<matrix system> | "
        "feedback(<matrix system>, <square>) | (<matrix system> + <matrix system>) | blkdiag(<system>, <system>) | "
        "<matrix system>*<matrix system> | <number>*<matrix system> | inv(eye(2) + <matrix system>)"
    ),
    "plant": (
        "<system> | <system> | <system> | <matrix system> | c2d(<system>, 0.<digit>) | c2d(<matrix system>, 0.1) | "
        "c2d(<system>, 0.<digit>, 'tustin') | c2d(<system>, 0.1, 'matched') | "
        "tf([1 <number>], [1 -0.<digit> 0], 0.1) | "
        "<number>/(tf('z', 0.2) - 0.<digit>) | filt([1 2], [1 0.5 0.<digit>], 0.1) | [<system>; <system>]"
    ),
    "setting": (
        "k = <scalar>; | m = <scalar>; | M = <square>; | v = [<row> <number>]; | x = <list>; | mask = <mask>; | "
        "M(<index>, <index>) = <scalar>; | M(<mask>, :) = <number>; | M(M > <number>) = 0; | v(<mask>) = <number>; | "
        "v(end+1) = <number>; | M(:, 1) = <row>; | N = M; M(1) = <number>; | q = p; q.gain = <scalar>; | "
        "p.gain(1) = <scalar>; | [k, ~] = size(<list>); | [~, m] = size(<list>); | [k, m] = deal(m, k); | "
        "mask(2) = true; | mask(1) = 1; | w(<digit>) = <scalar>; | y(2) = true; | pi = <number>; | x = <complex>;"
    ),
    "unsupported": (
        "if k > 2, <setting> end | if m > 2\n<setting>\nelse\n<setting>\nend | for k = 1:2, <setting> end | "
        "while m < 3, m = 4; end | try, <setting> catch m, end | k += 1; | m++; | x = (k = 3) + 1; | x = k++; | "
        "parameters | parameters; | load saved.mat | load('saved.mat'); | load saved.mat k M | run('parameters.m'); | "
        "eval('k = 9;'); | x = evalc('m = 8;'); | x = load('saved.mat'); | clear k | clear('M'); | clear -x p k m | "
        "name = 'k'; clear(name); | [M, x] = eig(M); | v(1) = []; | f = @(k) k + 1; m = f(1); | x = k = 5; | "
        "switch k, case 2, m = 6; end | if k > 3, return, end | p.('gain') = 6; | k = int8(k); | "
        "%{\nk = 11;\n%} | % k = 12; | disp('k = 13;'); | x = {k, 'm = 1'}; | do k = k + 1; until true | "
        "ones = [4 5; 6 7]; | clear all; k = 1; m = 2; | if k > 1, load saved.mat, end | [k, m] = max(v);"
    ),
    "matrices": "A = <state>;\nB = <column>;\nC = <row>;",
    "statement": "<setting> | <setting> | <setting> | <setting> | <unsupported>",
}
START = (
    "k = <number>; m = <number>; v = [1 <digit> 3]; M = [1 <digit>; -3 5]; p.gain = 2; mask = [true true];"
)

# An ending of a script, and an Octave expression for the plant that its writer means.
_LOOSE, _WITH_D = "ss(A, B, C, 0)", "ss(A, B, C, D)"
ENDINGS = [
    ("<matrices>", _LOOSE),
    ("<matrices>\nD = <number>;", _WITH_D),
    ("<matrices>\n<statement>\nA(2, 1) = <scalar>;", _LOOSE),
    ("A(2, 2) = -<number>;\nB = <column>; C = <row>;", _LOOSE),
    ("<matrices>\nD = 0;\nK = place(A, B, [-1 -2]); loop = ss(A - B*K, B, C, D); [V, E] = eig(A);", _WITH_D),
    ("D = <number>;\nA = [0 1; -k -D/m]; B = <column>; C = <row>;", _LOOSE),
    ("D = <number>;\n<matrices>\narea = pi*D^2/4;", _LOOSE),
    ("<matrices>\nTs = 0.<digit>;", "ss(A, B, C, 0, Ts)"),
    ("<matrices>\nTs = 0.<digit>;\nPhi = eye(2) + Ts*A;", _LOOSE),
    ("<matrices>\ndt = 0.0<digit>; x = [1; 0];\nfor n = 1:3, x = x + dt*(A*x + B); end", _LOOSE),
    ("Ts = <digit>; wn = 4/Ts;\nA = [0 1; -wn^2 -wn]; B = <column>; C = <row>;", _LOOSE),
    ("<matrices>\nTs = <digit>; % settling time", _LOOSE),
    ("Ts = 0.<digit>;\nA = eye(2) + Ts*(<state>); B = Ts*<column>; C = <row>;", "ss(A, B, C, 0, Ts)"),
    (
        "<matrices>\nD = 0; Ts = 0.<digit>;\n[Ad, Bd, Cd, Dd] = ssdata(c2d(ss(A, B, C, D), Ts));",
        "ss(Ad, Bd, Cd, Dd, Ts)",
    ),
    ("<matrices>\nD = 0;\nsys = ss(A, B, C, D) * <system>;", "sys"),
    ("<matrices>\nD = 0;\nsys = ss(A, B, C, D);\n<statement>\nsys = tweak(sys);", "sys"),
    ("<matrices>\nD = 0;\nsys = ss(A, B, C, D);\nif k > 1, sys = sys * <system>; end", "sys"),
    ("<matrices>\nsys = ss(A, B, C, 0);\nsys.a(1, 2) = <number>; sys.c = <row>; clear A", "sys"),
    ("<matrices>\nsys = ss(A, B, C, 0);\nG = tf(sys); sampled = c2d(sys, 0.1);", "sys"),
    ("G = <plant>;", "G"),
    ("G = <plant>;", "G"),
    ("G = <plant>;\n<statement>", "G"),
    ("G = <system>;\nK = pid(<number>, <number>); T = feedback(K*G, 1); poles = pole(T);", "G"),
    ("G = <matrix system>;\nG = G(<mask>, <index>);", "G"),
    ("G = tf(1, [1 1]) * [1 2; 3 4];\nG(<index>, 1) = <system>;", "G"),
    ("[n, d] = pade(0.<digit>, <digit>);\nG = tf(n, d) * <system>;", "G"),
    ("num = [<number> 1]; den = <denominator>;", "tf(num, den)"),
    ("[A, B, C, D] = tf2ss([<number> 1], [1 <digit> 7]);", _WITH_D),
    ("[A, B, C, D] = ssdata(<system>);", _WITH_D),
    ("[A, B, C, D] = ssdata(tf(1, [1 <digit> 7]));\nC = <row>;", _WITH_D),
    ("[A, B, C, D] = ssdata(<system>);\nsys = ss(A, B, C, D);", "sys"),
    ("motor = <system>;\nplant = feedback(motor, <number>);", "plant"),
]


@dataclass(frozen=True)
class Generated:
    text: str
    plant: str  # an Octave expression, to be evaluated after the script
    has_tf2ss: bool  # whose states differ between MATLAB and Octave


def generate(seed: int) -> Generated:
    rng = random.Random(seed)
    ending, plant = rng.choice(ENDINGS)
    middle = ["<statement>"] * rng.randint(0, 4)
    text = _expanded(
        "\n".join([START, *middle, "s = tf('s');" * ("system>" in ending or "<plant>" in ending), ending]),
        rng,
    )
    return Generated(text + "\n", plant, "tf2ss" in text)


def _expanded(template: str, rng: random.Random, depth: int = 0) -> str:
    def value(match: re.Match[str]) -> str:
        choices = GRAMMAR[match[1]].split(" | ")
        # The deeper, the shorter the choice, so that the expansion ends.
        choice = min(rng.choices(choices, k=1 + max(depth - 1, 0) ** 2), key=lambda text: text.count("<"))
        return _expanded(choice, rng, depth + 1)

    return re.sub(r"<([a-z][a-z ]+)>", value, template)
