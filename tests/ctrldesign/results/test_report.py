import re

import numpy as np
import pytest

import ctrldesign as cd

ONCE = {"starts": 1, "restarts": 0}


def row_of(text, name):
    (line,) = (line for line in text.splitlines() if f" {name} " in line and line.startswith("  "))
    return line.split(name)[1].split()


def test_each_plant_has_its_measure_before_and_after_and_its_bound():
    main, tight, loose = (
        cd.Plant(A, 1, 1, dt=True, name=name) for name, A in (("main", 2), ("tight", 1), ("loose", 1.4))
    )
    bounds = [cd.SpectralRadius(plant) <= 0.5 for plant in (tight, loose)]
    text = str(cd.design(cd.SpectralRadius(main), bounds, **ONCE))
    assert "u = +K y" in text and "every constraint holds" in text
    assert list(map(float, row_of(text, "main"))) == pytest.approx([2, 0.5], abs=1e-4)
    assert row_of(text, "tight")[2:] == ["<=", "0.5", "active"]
    assert row_of(text, "loose")[2:] == ["<=", "0.5", "holds"]


def test_the_printed_gain_gives_the_printed_value_even_where_poles_coalesce():
    plant = cd.Plant(np.eye(4, k=1) + np.diag(np.arange(1, 5)) / np.pi, np.eye(4)[3], np.eye(4), dt=True)
    result = cd.design(plant, **ONCE)
    printed = list(map(float, re.search(r"K = \[(.*)\]", str(result))[1].split()))
    assert cd.SpectralRadius(plant).value(printed) == pytest.approx(result.objective, abs=1e-4)
    assert cd.SpectralRadius(plant).value([float(f"{k:.6g}") for k in printed]) > result.objective + 1e-3


def test_a_long_table_keeps_what_fails():
    plants = [cd.Plant(A, 1, 1, dt=True) for A in [0.5] * 40 + [30]]
    text = str(cd.design(cd.SpectralRadius(plants[0]), [cd.SpectralRadius(p) <= 1 for p in plants], **ONCE))
    assert row_of(text, "plant 41")[-2:] == ["VIOLATED,", "UNSTABLE"]
    assert "and 17 more" in text


def test_a_stiff_plant_hides_no_gain_of_the_controller():
    plant = cd.Plant([[0, 1, 0], [0, -60, 1], [0, 0, -1.5e6]], [0, 0, 1e4], [1, 0, 0], dt=0)
    gains = cd.PID("pi", kp=(-2, -2), ki=(-1e-3, -1e-3))
    assert "ki = -0.001" in str(cd.design(plant, structure=gains, **ONCE))


def test_a_notebook_colours_failures_and_not_the_names_that_look_like_them():
    plant = cd.Plant(1, 1, 1, dt=0, name="unstable rig")
    for gain, alarms in ((-3, 0), (0, 2)):  # the warning and the table's remark
        result = cd.design(cd.Stabilize(plant), structure=cd.Structure(lower=gain, upper=gain), workers=1)
        assert result._repr_html_().count("color:") == alarms
