import pytest

from ctrldesign.cli.flags import with_flags


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Try order=1.", "Try --order 1."),
        ("Try order=12, or a higher `max_iter`.", "Try --order 12, or a higher --max-iter."),
        ("Ask for stable_controller=True.", "Ask for --stable-controller."),
        ("Try max_gain=2.5e+03.", "Try --max-gain 2.5e+03."),
        ('Use pick="A=Af,B=Bf" or pick="my plant".', 'Use --pick A=Af,B=Bf or --pick "my plant".'),
        ("Give dt=True or dt=0.", "Give --discrete or --continuous."),
        ("Use Plant.from_system(system, nmeas=1, ncon=2).", "Use --nmeas 1 --ncon 2."),
        ("order=2.mat: No such file in runs/order=3.", "order=2.mat: No such file in runs/order=3."),
    ],
)
def test_arguments_become_flags(python, shell):
    assert with_flags(python) == shell


def test_the_command_prints_flags(run):
    assert "--order 1" in run("design double.json --starts 1 --restarts 0").out
