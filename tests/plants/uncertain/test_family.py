import control
import numpy as np
import pytest

import ctrldesign as cd


def lag(a):
    return cd.Plant(-a, 1, 1, dt=0)


@pytest.mark.parametrize(
    ("ranges", "words"),
    [
        ({"a": (2, 1)}, "range of a is reversed"),
        ({"a": (3, 2, 1)}, "range of a is reversed"),
        ({"a": (1, 1)}, "range of a is empty"),
        ({"a": (1, 3, 2)}, "nominal a, 3, is outside"),
        ({"a": (1e-200, 1e200)}, "range of a is too wide"),
        ({"a": 1}, r"range of a must be \(low, high\)"),
        ({"a": ()}, r"range of a must be \(low, high\)"),
        ({"a": "12"}, r"range of a must be \(low, high\)"),
        ({"a": (1, np.inf)}, "range of a must be a finite number"),
        ({"b": (1, 2)}, r"lag takes \(a\), but the ranges are for b"),
        ({}, "at least one parameter"),
    ],
)
def test_a_bad_range_is_named(ranges, words):
    with pytest.raises(cd.InputError, match=words):
        cd.Uncertain(lag, **ranges)


def test_a_plant_is_no_function():
    with pytest.raises(cd.InputError, match="takes a text, or a function"):
        cd.Uncertain(control.tf(1, [1, 1]), a=(1, 2))


@pytest.mark.parametrize(
    ("beyond", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError at a = 1.[89]"),
        (lambda: lag(np.nan), "at a = 1.[89].*NaN"),
        (lambda: control.tf(np.nan, [1, 1]), "at a = 1.[89].*NaN"),
        (lambda: None, "at a = 1.[89].*not NoneType"),
        (lambda: cd.Plant(-np.eye(2), [1, 1], [1, 1], dt=0), "sizes at a = 1.[89].*states is 2 there, but 1"),
        (lambda: cd.Plant(-1, [[1, 1]], 1, dt=0), "sizes at a = 1.[89].*inputs is 2 there, but 1"),
        (lambda: cd.Plant(0.5, 1, 1, dt=1), "time base at a = 1.[89]"),
    ],
)
def test_a_failure_inside_the_box_gives_its_parameters(beyond, words):
    family = cd.Uncertain(lambda a: beyond() if a >= 1.8 else lag(a), a=(1, 1.95))
    for use in (cd.worst_case, cd.design):
        with pytest.raises(cd.InputError, match=words):
            use(family)


def test_the_function_sees_the_ends_exactly_and_nothing_beyond():
    seen = []
    cd.worst_case(cd.HinfNorm(cd.Uncertain(lambda a: seen.append(a) or lag(a), a=(0.1, 0.7))))
    assert (min(seen), max(seen)) == (0.1, 0.7)
    assert len(seen) == len(set(seen))


@pytest.mark.parametrize(
    "gain", [lambda k: control.tf(k, 1), lambda k: control.ss([], [], [], k), lambda k: cd.delayed(k, 0)]
)
def test_a_gain_alone_is_no_family(gain):
    with pytest.raises(cd.InputError, match=r"at k = 1\.5: It is a gain"):
        cd.Uncertain(gain, k=(1, 2))


def test_a_family_with_delays_counts_its_own_states():
    assert cd.Uncertain(lambda L: cd.delayed(lag(1), L), L=(1, 2)).states == 1


def test_the_delay_of_a_family_belongs_in_its_function():
    with pytest.raises(cd.InputError, match="belongs in its function"):
        cd.delayed(cd.Uncertain(lag, a=(1, 2)), 1)


def test_a_delay_just_beside_a_sample_is_not_printed_as_that_sample():
    with pytest.raises(cd.InputError, match=r"delay 2\.000002 is not a multiple"):
        cd.delayed(cd.Plant(0.5, 1, 1, dt=1), 2.000002)
