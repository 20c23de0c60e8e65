import math

import control
import numpy as np
import pytest

import ctrldesign as cd


def test_the_margin_of_de_gaston_and_safonov(fraction):
    def plant(k, p, q):
        return fraction([k, 2 * k], np.poly([0, -p, -q, -10]))

    family = cd.Uncertain(plant, k=(0, 800, 1600), p=(2, 4, 6), q=(3, 6, 9))
    margin = cd.stability_margin(family, -1)
    assert margin.value == pytest.approx(0.34173955, rel=1e-6)
    assert cd.SpectralAbscissa(family.at(**margin.parameters)).value(-1) == pytest.approx(0, abs=1e-7)


def test_the_margin_of_two_carts(fraction):
    def carts(k, m1, m2):
        return fraction([k], [m1 * m2, 0, k * (m1 + m2), 0, 0])

    family = cd.Uncertain(carts, k=(0.8, 1.2), m1=(0.8, 1.2), m2=(0.8, 1.2))
    margin = cd.stability_margin(family, -100 * control.tf([1, 1], [0.001, 1]) ** 3)
    assert margin.value == pytest.approx(2.8863594, rel=1e-6)
    assert "not a proof" in str(margin)


def test_the_box_first_touches_an_island_with_a_face(island):
    margin = cd.stability_margin(island)
    assert margin.value == pytest.approx((0.49 - 0.3) / 0.7, rel=1e-5)
    assert margin.parameters == pytest.approx({"q1": 0.49, "q2": 0.5}, abs=1e-4)


def test_discrete_time_and_a_range_on_one_side():
    family = cd.Uncertain(lambda a: cd.Plant(a, 1, 1), a=(0.3, 0.5, 0.5))
    margin = cd.stability_margin(family, cd.Controller.static(0, dt=True))
    assert (margin.value, margin.parameters["a"]) == pytest.approx((7.5, -1))


def test_zero_and_infinity():
    family = cd.Uncertain(lambda p: cd.Plant(-1 - p**2, 1, 1, dt=0), p=(-1, 1))
    unstable, endless = cd.stability_margin(family, 2), cd.stability_margin(family)
    assert (unstable.value, unstable.parameters) == (0, {"p": 0})
    assert (endless.value, endless.parameters) == (math.inf, {})


def test_a_side_of_the_box_grows_no_further_than_the_function_goes():
    def plant(k):
        return cd.Plant(math.sqrt(k) - 3, 1, 1, dt=0)

    margin = cd.stability_margin(cd.Uncertain(plant, k=(2, 4)))
    assert margin.value == pytest.approx(6) and "no plant beyond k = 0," in margin.message
    through_infinity = cd.Uncertain(lambda m: cd.Plant(-1 / m, 1, 1, dt=0), m=(0.5, 1.5))
    assert cd.stability_margin(through_infinity).value == pytest.approx(2)
    with pytest.raises(cd.InputError, match="raised ValueError at k = -"):
        cd.stability_margin(cd.Uncertain(plant, k=(-1, 4)))


def test_an_integrator_with_an_uncertain_delay_fails_where_gain_times_delay_is_a_quarter_turn():
    family = cd.Uncertain(lambda delay: cd.delayed(cd.Plant(0, 1, 1, dt=0), delay), delay=(0, 0.1, 0.3))
    margin = cd.stability_margin(cd.Loop(family), 2.0)
    assert margin.parameters["delay"] == pytest.approx(math.pi / 4)


def test_a_pure_delay_may_be_zero():
    """The loop 0.4 (1 + 1 / s) crosses over at w = 0.4 / sqrt(0.84)."""
    family = cd.Uncertain(lambda delay: cd.delayed(2, delay), delay=(0, 1, 2))
    margin = cd.stability_margin(cd.Loop(family), control.tf([0.2, 0.2], [1, 0]))
    w = 0.4 / math.sqrt(0.84)
    assert margin.parameters["delay"] == pytest.approx((math.pi / 2 + math.atan(w)) / w)
    assert "no plant beyond delay = 0," in margin.message


def test_a_tuned_controller_is_not_closed_round_a_family_with_the_wrong_sign():
    family = cd.Uncertain(lambda b: cd.Plant(-1, b, 1, dt=0), b=(1, 2))
    result = cd.tune(family.at(), "pi")
    with pytest.raises(cd.InputError, match=r"Give Loop\(family\)"):
        cd.stability_margin(family, result)
    assert cd.worst_case(cd.SpectralAbscissa(cd.Loop(family)), result).stable
