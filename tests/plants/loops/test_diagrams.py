"""Diagrams against python-control's own interconnection."""

import control
import numpy as np
import pytest

import ctrldesign as cd

s = control.tf("s")
OUTER, INNER = 0.05 + 0.02 / s, 0.7 + 1.5 / s
LAW = {"outer": OUTER, "inner": INNER}


def fixed_blocks(outer=(1, 3, 3, 1)):
    return [
        control.tf(10, outer, inputs="y2", outputs="y1"),
        control.tf(3, [1, 2], inputs="u", outputs="y2"),
        control.summing_junction(["r", "-y1"], "e1"),
        control.summing_junction(["r2", "-y2"], "e2"),
    ]


def tunable():
    return [
        cd.Tunable("outer", "pid", inputs="e1", outputs="r2"),
        cd.Tunable("inner", "pi", inputs="e2", outputs="u"),
    ]


def test_channels_are_those_of_interconnect():
    diagram = cd.Diagram(fixed_blocks() + tunable())
    laws = [control.tf(OUTER, inputs="e1", outputs="r2"), control.tf(INNER, inputs="e2", outputs="u")]
    closed = control.interconnect(fixed_blocks() + laws, inputs="r", outputs=["e1", "u"])
    assert cd.HinfNorm(diagram.channel("r", ["e1", "u"])).value(LAW) == pytest.approx(
        control.norm(closed, "inf", 1e-9)
    )
    assert cd.SpectralAbscissa(diagram).value(LAW) == pytest.approx(closed.poles().real.max())
    assert cd.HinfNorm(diagram.channel("y1", "y1") - diagram.loop("y1").S).value(LAW) < 1e-12


def test_with_a_signal_cut_only_the_blocks_in_a_loop_or_on_the_path_count():
    blocks = fixed_blocks(outer=[1, -1])  # unstable, as is the outer integrator, once y1 is cut
    diagram, alone = cd.Diagram(blocks + tunable()), cd.Loop(blocks[1])
    fast = diagram.loop("y2", open=["y1"])
    for goal in (lambda loop: cd.HinfNorm(loop.S / s), cd.DiskMargin, cd.SpectralAbscissa, cd.Damping):
        assert goal(fast).value(LAW) == pytest.approx(goal(alone).value(INNER))
    assert cd.HinfNorm(diagram.channel("r2", "y2", open="y1")).value(LAW) == pytest.approx(
        cd.HinfNorm(alone.T).value(INNER)
    )
    assert cd.HinfNorm(diagram.channel("r2", "y1", open="y1")).value(LAW) == np.inf
    assert cd.HinfNorm(diagram.channel("r", "y2", open="y1")).value(LAW) == np.inf
    assert cd.HinfNorm(diagram.channel("r", "r2", open=["y1", "u"])).value({"outer": 2.0}) == pytest.approx(2)


def test_vector_signals():
    G = control.ss(-np.diag([1.0, 2]), np.eye(2), [[1, 1], [0, 1]], 0)
    junction = control.summing_junction(["r", "-y"], "e", dimension=2)
    diagram, K = (
        cd.Diagram([G, junction, cd.Tunable("K", inputs="e", outputs="u")]),
        np.array([[1, 0.5], [0, 2]]),
    )
    assert cd.HinfNorm(diagram.loop("u").S).value(K) == pytest.approx(cd.HinfNorm(cd.Loop(G).Si).value(K))
    assert cd.HinfNorm(diagram.channel("u", "y[1]")).value(K) == pytest.approx(
        cd.HinfNorm(cd.Loop(G).GS[1, :]).value(K)
    )


def test_another_model_takes_a_models_place_in_every_goal_of_the_loop():
    old, new = cd.Plant(-1, 1, 1, dt=0), cd.Plant(-3, 1, 1, dt=0)
    loop = cd.Loop(old)
    goals = [
        goal.with_model(old, new)
        for goal in (cd.HinfNorm(loop.T / (s + 1), band=(0, 1)), cd.SpectralAbscissa(loop))
    ]
    assert [goal.value(1.0) for goal in goals] == pytest.approx([0.25, -4])
    assert goals[0].plant is goals[1].plant


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ([control.tf(1, [1, 1], inputs="r", outputs="u")], "'u' is driven twice"),
        ([control.tf(1, [1, 0.5], 0.1, inputs="r", outputs="f")], "time bases are mixed"),
        (
            [control.summing_junction(["r", "b"], "a"), control.summing_junction(["a"], "b")],
            "algebraic loop through (a, b|b, a)",
        ),
        ([cd.Tunable("inner", inputs="r", outputs="f")], "called 'inner'"),
        ([cd.Tunable("forward", inputs="r", outputs="f")], "No block reads 'f'"),
        ([cd.Plant(1, 1, 1)], "no names"),
    ],
)
def test_bad_blocks_are_named(extra, words):
    with pytest.raises(cd.InputError, match=words):
        cd.Diagram(fixed_blocks() + tunable() + extra)


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda diagram: diagram.channel("r", "y3"), "no signal 'y3'"),
        (lambda diagram: diagram.loop("y2", open="y"), "no signal 'y'"),
        (lambda diagram: diagram.loop("r"), "r is on no feedback loop"),
        (lambda diagram: diagram.loop("r2", open="y1"), r"no feedback loop \(y1 open\)"),
        (lambda diagram: diagram.loop("y1").KS, "no KS"),
        (lambda diagram: cd.Damping(diagram).value({"outter": 1}), "no tunable block 'outter'"),
        (lambda diagram: cd.design(diagram, order=2), "own structures"),
    ],
)
def test_bad_use_is_named(use, words):
    with pytest.raises(cd.InputError, match=words):
        use(cd.Diagram(fixed_blocks() + tunable()))


def test_a_misspelt_signal_that_cannot_be_a_source_is_named():
    with pytest.raises(
        ValueError, match=r"outer has an integrator.*No block drives r, err, and none reads e1"
    ):
        cd.Diagram([*fixed_blocks(), cd.Tunable("outer", "pi", inputs="err", outputs="r2"), tunable()[1]])
    with pytest.raises(ValueError, match=r"No block drives 'y', but one drives 'y\[0\]'"):
        cd.Diagram(
            [
                1 / (s + 1),
                cd.Tunable("k", inputs="e", outputs="u"),
                control.summing_junction(["r", "-y"], "e"),
            ]
        )
    with pytest.raises(ValueError, match=r"'-y', but only a control.summing_junction takes signs"):
        cd.Tunable("k", inputs="-y", outputs="u")


def test_mixed_time_bases_name_blocks_without_names_by_their_outputs():
    sampled = control.tf(1, [1, -0.5], 0.1, inputs="y2", outputs="y1")
    with pytest.raises(ValueError, match=r"drives y1 is in discrete.*drives y2 is in continuous"):
        cd.Diagram([sampled, *fixed_blocks()[1:], *tunable()])
