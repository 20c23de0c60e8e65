"""The plant file of a fit, read back."""

import json

import numpy as np
import pytest

import ctrldesign as cd


def test_the_saved_fit_of_discrete_data_keeps_its_delay(tmp_path):
    omega = np.geomspace(0.01, 30, 100)
    z = np.exp(0.1j * omega)
    response = 0.2 / (z - 0.8) / z**9
    path = tmp_path / "model.json"
    path.write_text(json.dumps(cd.fit(cd.Measured(response, omega, dt=0.1), 1).plant_file()))
    assert cd.load(path).transfer(z).ravel() == pytest.approx(response, rel=1e-4)
