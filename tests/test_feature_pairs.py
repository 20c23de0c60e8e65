"""Two features together either work, also when saved and opened again, or are refused by name."""

import control
import numpy as np
import pytest

import ctrldesign as cd

LAG = control.tf(1, [2, 1], inputs="u", outputs="y")
FAMILY = cd.Uncertain(lambda b: cd.Plant(-1, b, 1, dt=0), b=(1, 2))
SPARSE = cd.SparsePlant(np.diag([-1.0, -3.0]), [1, 1], [1, -1], dt=0)
ONE_RUN = {"starts": 1, "restarts": 0, "workers": 1}


def a_delay_in_a_diagram():
    pi = cd.Tunable("C", "pi", inputs="e", outputs="u")
    diagram = cd.Diagram([cd.delayed(LAG, 1), control.summing_junction(["r", "-y"], "e"), pi])
    limit = cd.HinfNorm(diagram.loop("u").S) <= 1.5
    return cd.design(cd.IntegratedError(diagram.channel("r", "e")), limit, **ONE_RUN)


def a_box_in_single_precision():
    result = cd.design(cd.SpectralAbscissa(cd.Loop(FAMILY)), max_gain=0.3, precision="single", **ONE_RUN)
    assert result.gain == result.gain.astype(np.float32)
    return result


def a_sparse_plant_through_tune():
    return cd.tune(SPARSE, "pi")


@pytest.mark.parametrize(
    "pair", [a_delay_in_a_diagram, a_box_in_single_precision, a_sparse_plant_through_tune]
)
def test_a_saved_design_gives_the_same_report_and_code(pair, tmp_path):
    result, path = pair(), tmp_path / "law.c"
    assert result.stable and result.feasible
    result.save(tmp_path / "result.json")
    opened = cd.load_result(tmp_path / "result.json")
    assert str(opened) == str(result)
    code = result.export(path, dt=0.05).source.read_text()
    check_on = FAMILY if pair is a_box_in_single_precision else None
    assert opened.export(path, dt=0.05, check_on=check_on, overwrite=True).source.read_text() == code


@pytest.mark.parametrize(
    ("model", "words"), [(FAMILY, r"family.*function.*Uncertain\(lambda"), (SPARSE, "not this SparsePlant")]
)
def test_only_a_dense_plant_is_delayed(model, words):
    with pytest.raises(cd.InputError, match=words):
        cd.delayed(model, 1)


def test_a_tuned_controller_is_not_closed_round_a_family_with_the_wrong_sign():
    result = cd.tune(FAMILY.at(), "pi")
    with pytest.raises(cd.InputError, match=r"Give Loop\(family\)"):
        cd.stability_margin(FAMILY, result)
    assert cd.worst_case(cd.SpectralAbscissa(cd.Loop(FAMILY)), result).stable
