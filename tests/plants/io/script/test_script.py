"""MATLAB text. The expected values are MATLAB's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from plants import InputError, load
from plants.io.script import parse
from plants.io.script.workspace import Script
from plants.io.variables import matrix

PLANT = "A = [0 1; -2 -3];\nB = [0; 1];\nC = [1 0];\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2, 3 +4]", [[-1, 3, 4]]),
        ("x = [a -a, a - a, a- a (1 -a)]", [[2, -2, 0, 0, -1]]),
        ("x = [v (2) v(2)]", [[1, 4, 2, 4]]),
        ("x = [v' v']", [[1, 1], [4, 4]]),
        ("x = [1, 2, ... and 7\n 3; % it's [odd\n\n 4 5 6,\n]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 ...\n-2]", [[1, -2]]),
        ("x = [1 -...\n2]", [[-1]]),
        ("x = [1. .5 1e-3 1d2 \u22122]", [[1, 0.5, 1e-3, 100, -2]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1/2*4, -a']", [[-4, 0.5, 64, 2, -2]]),
        ("x = 1./v + v.^2", [[2, 16.25]]),
        ("x = M \\ [1; 2]", [[-1], [1]]),
        ("x = v / M", [[7, -2]]),
        ("x = M^2 - inv(M)", [[12, 10], [15, 32]]),
        ("x = [zeros(1) ones(1, 2); v' eye(2)]", [[0, 1, 1], [1, 1, 0], [4, 0, 1]]),
        ("x = blkdiag(a, diag(3, 1))", [[2, 0, 0], [0, 0, 3], [0, 0, 0]]),
        ("x = reshape(1:4, 2, [])", [[1, 3], [2, 4]]),
        ("x = full(sparse([1 1], [2 2], v, 2, 2))", [[0, 5], [0, 0]]),
        ("x = [max(v) min(M) max(v, a) det(M) norm([3 4])]", [[4, 1, 2, 2, 4, -1, 5]]),
        ("x = [mod(-7, 3) rem(-7, 3) db2mag(40) mag2db(0.1)]", [[2, -1, 100, -20]]),
        ("x = [dcgain(tf(6, [1 3 2])) dcgain(tf(1, [1 -0.5], 1))]", [[3, 2]]),
        ("x = 1; clearvars -except x M; x = x + M(1);", [[2]]),
        ("x = 0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        ("x = [M(end, :) M(2) cos(pi) sqrt(9)]", [[3, 5, 3, -1, 3]]),
        ("[n, m] = size(v); x = zeros(m, n);", [[0], [0]]),
        ("x = zeros(2); x(1, 2) = 5; x(3, :) = v;", [[0, 5], [0, 0], [1, 4]]),
        ("x(1, :) = v; x(2, :) = -v;", [[1, 4], [-1, -4]]),
        ("x = M; M(1, 1) = 9;", [[1, 2], [3, 5]]),
        ("x = M'; M(1, 2) = 9;", [[1, 3], [2, 5]]),
        ("p.m = v; q = p; q.m(1) = 7; x = [p.m q.m];", [[1, 4, 7, 4]]),
        ("x = 1;\n%{\nx = 2;\n  %{\n  %}\nx = 3;\n%}\n", [[1]]),
        ("disp('x = 2; %'), x = 1; fprintf(\"x = 3;\\n\")", [[1]]),
        ("x = 1;\nreturn\nx = 2;", [[1]]),
        ("x = 1; if a, y = x(end); end, hold on, close all; figure", [[1]]),
        ("pi = 3; do = 1; x = pi + do;", [[4]]),
        ("x = 1;\nfunction f()\n x = 2;\nend", [[1]]),
    ],
)
def test_values(text, expected):
    variables = parse("a = 2; v = [1 4]; M = [1 2; 3 5];\n" + text)
    assert_allclose(matrix("x", variables["x"]), np.array(expected, dtype=float), atol=1e-13, strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A = [0 1\n -k 0];", r"line 4: A cannot be read. k is not defined in the file \(line 5\)"),
        ("k = rand(1);\nA = k * A;", r"line 5: A .*rand\(...\) is not evaluated.*line 4"),
        ("A = [1 2\n 3];", "A row has 1 entries, but the first has 2"),
        ("A = [1 2i; 3 4];", "A has a complex entry"),
        ("A = [1,,2; 3 4];", "not understood"),
        ("A = [1 2; 3 4", r"line 4: The \[ is never closed"),
        ("for i = 1:2\n A(i, i) = 0;\nend", "line 5: A .*`for` of line 4"),
        ("if (x) A = -A; end", "`if` of line 4"),
        ("if x\nelse D = 1;\nend", "D cannot be read"),
        ("if x, return, end\nA = -A;", "`return` of line 4"),
        ("[A, B] = rescale(A, B, 0.1);", "line 4: A .*results of rescale"),
        ("A += 1;", "line 4: A cannot be read"),
        ("A++;", "line 4: A cannot be read"),
        ("x = A = 1;", "line 4: A cannot be read"),
        ("A(2, :) = [];", "Deleting entries"),
        ("A(isnan(A)) = 1;", "line 4: A cannot be read"),
        ("load other.mat", "`load` of line 4"),
        ("eval('A = -A')", "`eval` of line 4"),
        ("more_parameters;", "`more_parameters` of line 4"),
        ("clear B", "B is missing"),
        ("D = feedthrough();", "line 4: D cannot be read"),
        ("E = mass(A);", "E cannot be read.*pick=.E="),
        ("B = [1; 2; 3];", "line 4: B has 3 rows"),
        ("sys = ss(A, B, C, 0, 'InputDelay', tau);", "tau is not defined"),
        ("sys = ss(A, B, C, 0); other = ss(A, B, C, 0, 1);", "same matrices in continuous time.* discrete"),
        ("sys = ss(A, B, C, 0) * filter;", "sys cannot be read. filter is not defined"),
        ("sys = ss(A, B, C, 0); sys = balred(sys, 1);", "line 4: sys cannot be read. balred"),
        ("sys = ss(A, B, C, 0); slow = sys * actuator(3);", "several plants: sys, slow"),
        ("D = 0.3; area = pi * D^2;", "D may be the plant's D"),
        ("Ts = 2; % settling time", "Ts may be the plant's sample time"),
        ("Ts = 2; A = A / Ts;", "Ts may be the plant's sample time"),
        ("D = 2; [V, D] = eig(A);", "D may be the plant's D"),
        ("load x; A = [0 1; -pi 0]; B = [0; 1]; C = [1 0];", "`load` of line 4 may set pi"),
        ("global k; k = 1; update(2); A = k * A;", "`update` of line 4"),
        ("A = eye(2);\nfunction y = eye(n)\ny = 1;\nend", "own function eye"),
        ("[A, B] = ssdata(tf(1, [1 2 3]));", "A is in the states that MATLAB chooses"),
        ("dt = 0.01; t = 0:dt:10;", "line 4: dt may be the plant.s sample time.*dt=0"),
        ("sys = ss(-A, B, C, 0);", "several plants"),
        ("G = tf(1, [1 1]);", "several plants"),
        ("[n, d] = ss2tf(A, B, C, 0); whole = tf(n, d) * tf(1, [1 1]);", "several plants"),
        ("sys1 = ss(A, B, C, 0); sys2 = tf(1, [1 1]);", "several plants"),
        ("D = eye(2); A = [0 1; 1 0] - D; B = D; C = eye(2);", "D may be the plant's D"),
        ("E = [2 0; 0 1]; A = E \\ A; B = E \\ B;", "E may be the plant's E"),
        ("C = eye(2); A = blkdiag(A, -C); B = ones(4, 1);", "C is missing"),
        ("E = A - [1; 2] * C;", "E may be the plant's E"),
        ("e = [1 2; 3 4];", "e may be the plant's E"),
        ("Ts = 0.1; K = lqr(A, B, eye(2), 1);", "Ts may be the plant's sample time"),
        ("Ts = 0.1; % the sampling time\nKp = 3;", "Ts may be the plant's sample time"),
        ("C = pid(1, 2);", "C is missing"),
        ("clearvars -except A C", "B is missing"),
        ("syms k\nA = k * A;", "`syms` of line 4 gives it no number"),
        ("A = A * dcgain(tf(1, [1 0]));", "integrator"),
        ("sys = ss(A, B, C, 0); inner = feedback(sys, 1); whole = inner * sys;", "several plants"),
        ("clear; G = tf(1, [1 1]); P = feedback(G, 1);", "several plants"),
        ("D = det(A);", "D may be the plant's D"),
        ("D = 1; % disturbance", "D may be the plant's D"),
        ("Ts = 20; % ms\nA = expm(A * Ts / 1000);", "Ts may be the plant's sample time"),
        ("Ts = 0.1; [A, B] = c2dm(A, B, C, 0, Ts);", "A cannot be read"),
        ("sys = ss(A, B, C, 0); sys2 = delayed(sys, 1);", "several plants: sys, sys2"),
        ("clear; W1 = tf(1, [1 1]); sys = feedback(W1, 1);", "several plants: W1, sys"),
        ("clear; G1 = tf(1, [1 1]); G = G1 * tf(1, [1 0]); K = pidtune(G1, 'pi');", "several plants"),
        ("Ts = 2; OS = 10;", "Ts may be the plant's sample time"),
        ("D = 0.05; % pipe [m]", "D may be the plant's D"),
        ("C = 3; A = -1 / C; B = 1 / C;", "C may be the plant's C"),
        ("sys = ss(A > 0, B, C, 0); sys.a(1) = 0.5;", "logical"),
        ("clear; num = 1; den = [1 1]; delay = 2; pause(delay)", "delay may be the plant's time delay"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("plant.m", PLANT + text))


@pytest.mark.parametrize(
    ("text", "dt"),
    [
        ("K = lqr(A, B, eye(2), 1); loop = ss(A - B*K, B, C, 0); step(loop)", None),
        ("sys = ss(A, B, C, 0, 'StateName', {'x' 'v'});", 0),
        ("sys = ss(A, B, C, 0, 0.5);", 0.5),
        ("sys = ss(A, B, C, 0, []);", True),
        ("dt = true;", True),
        ("Ts = 0.1; sys = ss(A, B, C, 0); sampled = c2d(sys, Ts);", 0),
        ("Ts = 0.1; Phi = expm(A * Ts);", None),
        ("dt = 0.01; t = 0:dt:10; sys = ss(A, B, C, 0);", 0),
        ("dt = 0.5; A = eye(2) + dt * [-2 2; -4 -8]; t = 0:dt:10;", 0.5),
        ("Ts = 0.1; sys = ss(A, B, C, 0);", 0),
        ("Ts = 0.1; Phi = eye(2) + Ts * A;", None),
        ("E = eig(A); e = reference - 1;", None),
        ("C1 = 2; D = 3; A = [0 1; -C1 -D];", None),
        ("sys = ss(A, B, C, 0); G = tf(sys); C = pid(1, 2); T = feedback(C * G, 1); [V, D] = eig(A);", 0),
        ("[num, den] = ss2tf(A, B, C, 0); G = tf(num, den);", 0),
        ("lag = tf(1, [0.1 1]); Gd = tf(2, [1 1]);", None),
        ("sys = ss(A, B, C, 0); Gref = tf(4, [1 3 4]);", 0),
        ("s = tf('s'); G = C * inv(s*eye(2) - A) * B;", 0),
        ("K = [4 2]; sys_cl = ss(A - B*K, B, C, 0);", None),
        ("D = [0 0; 0 3]; A = [0 1; -2 0] - D;", None),
        ("[A, B, C] = ssdata(ss(2*A, B, C, 0, 0.1)); A = A / 2;", 0.1),
        ("C = 3; G = ss(A, B, [1 0], 0);", 0),
        ("Ts = 0.1; t = 0:Ts:1; lsim(A, B, C, 0, t, t);", None),
        ("sys = ss(A, B, C, 0); [GM, PM] = margins(sys);", 0),
        ("C = 0.5; A = [0 1; -1/C -3]; c = [1 0];", None),
        ("Ts = 0.1; % of the discrete model\nKp = 3;", 0.1),
        ("E = [1 2; 3 4]; x = [1; 0]; rate = A*x + B*2 + E*x;", None),
        ("E = 2 * eye(size(A)); A = [0 2; -4 -6]; B = [0; 2];", None),
        ("dt = 0.01; t = 0:dt:1; K = lqr(A, B, eye(2), 1);", None),
        ("Ts = 0.1; x = [1; 0]; for k = 1:9, x(:, k+1) = A*x(:, k) + B; t(k) = k*Ts; end", 0.1),
        ("G = ss(A, B, C, 0); sys = feedback(2*G, 1); F = minreal(feedback(3*G, 1)); sisotool", 0),
        ("G = ss(A, B, C, 0); W = tf(1, [1 1]); L = 2 * G; K = mixsyn(G, W, 1, []);", 0),
        ("Q = eye(2); Ts = 0.1; K = dlqr(A, B, Q, 1); t = Ts * (0:9);", 0.1),
        ("clear C; sys = ss(A, B, [1 0], 0);", 0),
        ("sys = dss(2*A, 2*B, C, 0, 2*eye(2));", 0),
        ("s = struct('A', A, 'B', B); s.C = C; clear A B C", None),
    ],
)
def test_whole_scripts(write, text, dt):
    plant = load(write("plant.m", "clear all; clc\n" + PLANT + text))
    assert_array_equal(np.c_[plant.A, plant.B, plant.C.T], [[0, 1, 0, 1], [-2, -3, 1, 0]])
    assert (plant.dt, plant.dt is True) == (dt, dt is True)


@pytest.mark.parametrize("use", ["disp(D)", "gain = D - C / A * B;", "augmented = [A B; -C -D];"])
def test_a_feedthrough_is_told_by_its_use(write, use):
    assert load(write("plant.m", f"{PLANT}x0 = [1; 0]; D = 0.5;\n{use}")).D == 0.5


def test_an_output_may_be_a_derivative(write):
    assert load(write("plant.m", PLANT + "C = A; D = B;")).D.tolist() == [[0], [1]]


@pytest.mark.parametrize("text", ["clear C; sys = ss(A, B, [], []);", "G = tf(1, [1 1]);"])
def test_state_feedback_finds_the_plant_that_has_states(write, text):
    plant = load(write("plant.m", PLANT + text), state_feedback=True)
    assert_array_equal(np.c_[plant.A, plant.C], [[0, 1, 1, 0], [-2, -3, 0, 1]])


@pytest.mark.parametrize("p", ["", "p."])
def test_a_sampled_model_with_a_delay_state_keeps_its_period(write, p):
    text = f"{p}Ts = 0.1; {p}A = [1 {p}Ts; 0 0]; {p}B = [0; 1]; {p}C = [1 0];"
    assert load(write("plant.m", text)).dt == 0.1


def test_function_file(write):
    text = f"function [A, B, C] = model()\n{PLANT}end\n\nfunction A = other()\nA = 1;\nend\n"
    assert load(write("model.m", text)).states == 2


def test_nothing_is_executed(write, tmp_path):
    mark = tmp_path / "mark"
    assert load(write("plant.txt", f"system('touch {mark}');\n{PLANT}")).states == 2
    assert not mark.exists()


@pytest.mark.parametrize("line", ["A = [0 1; -eps 0];", "A = eye(2); A(1, 2) = M(1);", "A(2, 2) = 1;"])
def test_arguments_are_unknown(write, line):
    with pytest.raises(InputError, match="is an argument of the function"):
        load(write("f.m", f"function [A, B, C] = f(A, M, eps)\n{line}\nB = [0; 1]; C = [1 0];\nend"))


def test_a_nested_function_shares_the_variables(write):
    with pytest.raises(InputError, match="`change` of line 5"):
        load(write("f.m", f"function f()\n{PLANT}change(1);\nfunction change(k)\nA = k;\nend\nend"))


def test_a_variable_can_be_overridden():
    assert matrix("A", Script("m = 2; A = 1 / m;", {"m": 4})["A"]) == 0.25
