import numpy as np
import pytest

from plants.errors import InputError
from plants.measured.model import Measured


def test_falling_and_repeated_frequencies_are_sorted_and_averaged():
    data = Measured([4, 1j, 3j, 2], [3, 2, 2, 1], coherence=[1, 0.5, 0.7, 0.9])
    assert data.omega.tolist() == [1, 2, 3]
    assert data.response.tolist() == [[[2, 2j, 4]]]
    assert data.coherence.ravel() == pytest.approx([0.9, 0.6, 1])
    assert data.scatter.ravel() == pytest.approx([0, np.std([1, 3], ddof=1) / np.sqrt(2), 0])


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (([1, 2, 3], [1j, 2, 3]), {}, "The response comes first"),
        (([1, 2, 3], [-1, 2, 3]), {}, "negative frequency"),
        (([1, 2], [1, 2, 3]), {}, r"\(outputs, inputs, 3\)"),
        ((np.ones((3, 2, 2)), [1, 2, 3]), {}, r"\(outputs, inputs, 3\)"),
        (([1, np.nan, 3], [1, 2, 3]), {}, "not finite at 2 rad/s"),
        (([1, 2, 3], [0, 2, 3]), {}, "at least 3 different"),
        (([0, 0, 0], [1, 2, 3]), {}, "zero at every"),
        (([1, 2, 3], [1, 2, 4]), {"dt": 1}, "Nyquist frequency"),
        (([1, 2, 3], [1, 2, 3]), {"coherence": [1, 2, 1]}, "from 0 to 1"),
        (([1, 2, 3], [1, 2, 3]), {"scatter": [1, 2]}, "one for each frequency"),
        (([1, 2, 3], [1, 2, 3], -1), {"name": "rig"}, "rig: unstable_poles must be a whole number"),
    ],
)
def test_bad_input_is_named(arguments, keywords, words):
    with pytest.raises(InputError, match=words):
        Measured(*arguments, **keywords)
