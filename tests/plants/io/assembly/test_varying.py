import numpy as np
import pytest

import ctrldesign as cd

SPRING = "m = 2; k = 3; c = 0.5; unused = 1;\nA = [0 1; -k/m -c/m]; B = [0; 1/m]; C = [1 0];\n"


@pytest.fixture
def varied(tmp_path):
    def load(text, vary, **options):
        (tmp_path / "spring.m").write_text(text)
        return cd.load(tmp_path / "spring.m", vary=vary, **({"dt": 0} | options))

    return load


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ({"m": (1, 4)}, (1, 2, 4)),
        ({"m": (3, 5)}, (3, 4, 5)),
        ({"m": [1, 1.5, 4]}, (1, 1.5, 4)),
        ({"m": "25%"}, (1.5, 2, 2.5)),
        ("m=1:4", (1, 2, 4)),
        (["k=1:4", " m = 1 : 3 : 4e0"], (1, 3, 4)),
        ("k=10%, m=+-50%", (1, 2, 3)),
    ],
)
def test_each_way_to_give_a_range(varied, vary, expected):
    family = varied(SPRING, vary)
    assert family.ranges["m"] == expected and family.name == "spring"
    assert np.array_equal(family.at(m=4).A, [[0, 1], [-0.75, -0.125]])


def test_the_worst_damping_of_a_script(varied):
    worst = cd.worst_case(varied(SPRING, {"m": (1, 4), "c": "20%"}))
    assert (worst.value, worst.parameters) == (pytest.approx(-0.4 / 8), {"m": 4, "c": 0.4})


@pytest.mark.parametrize(
    ("text", "name", "pole"),
    [
        ("a = 2000; a = a / 1000; A = -a*eye(2); B = [1; 1]; C = [1 0];", "a", -0.003),
        ("a = 2; A = -a*eye(2); B = [1; 1]; C = [1 0]; a = 7;", "a", -3),
        ("a = 7; a = 2; A = -a*eye(2); B = [1; 1]; C = [1 0];", "a", -3),
        ("a = 2; b = 2*a; G = tf(1, [1 b]);", "a", -6),
        ("p.b = 1; p.a = 2*p.b; s = tf('s'); G = 1/(s + p.a);", "p.a", -3),
        ("function G = lag(a)\nG = tf(1, [1 a]);\nend", "a", -3),
        ("a = 2; G = tf(1, [1 a], 'InputDelay', a/4);", "a", -3),
    ],
)
def test_the_script_is_followed_with_the_new_value(varied, text, name, pole):
    member = varied(text, {name: (1, 4)}).at(**{name: 3})
    assert cd.SpectralAbscissa(member).value() == pytest.approx(pole)


@pytest.mark.parametrize(
    ("text", "vary", "words"),
    [
        (SPRING, {"mass": (1, 2)}, "no variable 'mass'.*These can: m, k, c"),
        (SPRING, {"A": (1, 2)}, "A is not set to a single real number"),
        (SPRING, {"unused": (1, 2)}, "does not depend on unused"),
        (SPRING, "m=4:1", "range of m is reversed"),
        (SPRING, "m=-5%", "range of m is reversed"),
        (SPRING, "m=0%", "range of m is empty"),
        (SPRING, "m=3", "range of m is '3'"),
        (SPRING, "m=0,8:1,2", "range of m is '0,8:1,2'"),
        (SPRING, "m", "takes a variable and its range"),
        (SPRING, ["m=1:2", "m=1:3"], "two ranges for m"),
        (SPRING, {}, "names no variable"),
        (SPRING.replace("c = 0.5", "c = 0"), "c=20%", "c has the value 0"),
        (SPRING + "m = 5; B = [0; 1/m];", "m=1:4", "two values of m, from lines 1 and 3"),
    ],
)
def test_what_cannot_be_varied_is_named(varied, text, vary, words):
    with pytest.raises(cd.InputError, match=f"spring.m: .*{words}"):
        varied(text, vary)


def test_a_script_that_fails_inside_the_box_gives_the_parameters(varied):
    with pytest.raises(cd.InputError, match="spring gave no plant at m = 0"):
        cd.worst_case(varied(SPRING, "m=0:4"))


def test_a_file_of_numbers_has_nothing_to_vary(tmp_path):
    np.savez(tmp_path / "plant.npz", A=[[-1]], B=[[1]], C=[[1]], m=2)
    with pytest.raises(cd.InputError, match="needs a script"):
        cd.load(tmp_path / "plant.npz", vary={"m": (1, 3)})
