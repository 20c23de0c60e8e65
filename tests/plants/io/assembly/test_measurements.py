"""Responses and logs in the layouts of instruments, loggers and spreadsheets. The files are of our own making."""

import json
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from plants.errors import InputError
from plants.fitting.process import fit_process
from plants.io import load
from plants.io.matlab.objects import from_object

HERTZ = np.geomspace(1, 2000, 25)
RESPONSE = 5 / (1 + 1j * HERTZ / 30) ** 3
POINTS = [
    {"n": n, "f": f, "k": f / 1e3, "w": 2 * np.pi * f, "a": abs(h), "db": 20 * np.log10(abs(h))}
    | {"deg": np.angle(h, deg=True), "rad": np.angle(h), "re": h.real, "im": h.imag}
    for n, (f, h) in enumerate(zip(HERTZ, RESPONSE, strict=True), 1)
]
TIME = np.cumsum([0, *[1.5, 2.25, 1.0] * 10])
U, Y = np.where(TIME > 4, 62.5, 20), 21.5 + np.round(np.sqrt(TIME), 2)
SAMPLES = [
    {"n": n, "t": t, "ms": round(1000 * t), "min": t / 60, "u": u, "y": y, "epoch": 1.7e9 + t}
    | {"at": datetime(2024, 2, 1, 23, 59, 40) + timedelta(seconds=t), "milli": round(1000 * t) % 1000}
    for n, (t, u, y) in enumerate(zip(TIME, U, Y, strict=True), 1)
]


def written(folder, head, row, rows, foot="", comma=False, encoding="utf-8"):
    body = "".join(row.format(**each) + "\n" for each in rows)
    path = folder / "data.csv"
    path.write_text(head + (body.replace(".", ",") if comma else body) + foot, encoding)
    return path


def assert_is_the_response(data):
    assert data.omega == pytest.approx(2 * np.pi * HERTZ, rel=1e-6)
    assert data.response[0, 0] == pytest.approx(RESPONSE, rel=1e-5)


def assert_is_the_log(test):
    assert test.time - test.time[0] == pytest.approx(TIME, abs=1e-5)
    assert (test.u, test.y) == (pytest.approx(U), pytest.approx(Y))


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("Frequency (Hz),Gain (dB),Phase (deg)\n", "{f},{db},{deg}", {}),
        ("#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n", "{n}, {f}, 0.2, {db}, {deg}", {}),
        (
            "in Sa,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp\n",
            "{n},{f:E},{db:E},{deg:E},1.0E-01",
            {},
        ),
        ("Frequenz [Hz];Betrag [dB];Phase [°]\n", "{f};{db};{deg}", {"comma": True, "encoding": "cp1252"}),
        ("Fréquence / kHz\tModule / dB\tDéphasage / degrés\n", "{k}\t{db}\t{deg}", {"comma": True}),
        ("周波数（Hz）,ゲイン（dB）,位相（deg）\n", "{f},{db},{deg}", {}),  # noqa: RUF001
        ("freq_hz,mag_db,phase_deg\n", "{f},{db},{deg}", {"foot": "End of data\nPoints,25\n"}),
        ("omega_rad_s,magnitude_abs,phase_rad\n", "{w},{a},{rad}", {}),
        ("FreqHz,MagdB,PhaseDeg\n", "{f},{db},{deg}", {}),
        ("w (rad/sec),Re,Im\n", "{w},{re},{im}", {}),
        ("f/Hz,Re(H(f)),Im(H(f))\n", "{f},{re},{im}", {}),
        ("f [Hz],|G| [m/N],arg(G) [rad]\n", "{f},{a},{rad}", {}),
        ("Frequency,Magnitude,Phase\nHz,dB,deg\n", "{f},{db},{deg}", {}),
        ("Sweep 7\n25,3\n\nFrequency;Magnitude;Phase\n[Hz];[dB];[°]\n\n", "{f};{db};{deg};", {}),
        (
            "% Analyzer\n% Points 25\n% Frequency (Hz), Magnitude (dB), Phase (deg)\n",
            "{f:e}, {db:e}, {deg:e}",
            {},
        ),
        ("# Freq [Hz] Mag [dB] Phase [deg]\n", "{f} {db} {deg}", {}),
        (
            "Open loop frequency (Hz)   Open loop gain (dB)   Open loop phase (deg)\n",
            "  {f}   {db}   {deg}",
            {},
        ),
        ("Frequency (Hz) Gain (dB) Phase (deg)\n", "{f} {db} {deg}", {"comma": True}),
        ("Frequency (Hz);Trace 1: Gain: Magnitude (dB);Trace 2: Gain: Phase (°)\n", "{f};{db};{deg}", {}),
        (
            "Frequency (Hz);Trace 1: Real ();Trace 1: Imaginary ();Trace 1: Magnitude (dB);"
            "Trace 2: Real ();Trace 2: Imaginary ();Trace 2: Phase (°)\n",
            "{f};{re};{im};{db};{re};{im};{deg}",
            {},
        ),
        ("Phase (deg),Gain (dB),Frequency (Hz)\n", "{deg},{db},{f}", {}),
        ("Frequency (Hz),Gain (dB),Frequency (Hz),Phase (deg)\n", "{f},{db},{f},{deg}", {}),
        ('"Frequency (Hz)","Gain (dB)","Phase (deg)"\n', '"{f}","{db}","{deg}"', {"comma": True}),
        (",Frequency (Hz),Gain (dB),Phase (deg),Status\n", "{n},{f},{db},{deg},OK", {}),
        ("Status,Frequency (Hz),Gain (dB),Phase (deg)\n", "OK,{f},{db},{deg}", {}),
        ("", "{f} Hz,{db} dB,{deg}°", {}),
        ("Freq (Hz)\tV(out)\n", "{f:e}\t({db:e}dB,{deg:e}°)", {"encoding": "latin-1"}),
        ("Freq (Hz)\tV(out)\n", "{f:e}\t{re:e},{im:e}", {}),
        ("f (Hz),H\n", "{f},({re}{im:+}j)", {}),
    ],
)
def test_a_response_is_recognised_by_its_headers(tmp_path, head, row, options):
    assert_is_the_response(load(written(tmp_path, head, row, POINTS, **options)))


@pytest.mark.parametrize(
    ("head", "row", "units", "doubt"),
    [
        ("Frequency,Gain (dB),Phase (deg)\n", "{w},{db},{deg}", "rad/s", "Frequency is in Hz or rad/s"),
        ("omega,re,im\n", "{w},{re},{im}", "rad/s", "omega is in Hz or rad/s"),
        ("Frequency (Hz),Magnitude,Phase (deg)\n", "{f},{a},{deg}", "abs", "Magnitude is in dB or abs"),
        ("Frequency (Hz),Magnitude (dBm),Phase (deg)\n", "{f},{db},{deg}", "dB", "is in dB or abs"),
        ("f,mag,phase\n", "{f},{db},{rad}", "Hz,dB,rad", "phase is in deg or rad"),
        ("", "{k} {re} {im}", "kHz,re,im", "does not say what its columns are"),
        ("x,a1,a2,a3\n", "{n},{f},{a},{deg}", "-,Hz,abs,deg", "does not say what its columns are"),
    ],
)
def test_a_unit_that_is_not_stated_is_asked_for(tmp_path, head, row, units, doubt):
    path = written(tmp_path, head, row, POINTS)
    with pytest.raises(InputError, match=f"{doubt}.*units="):
        load(path)
    assert_is_the_response(load(path, units=units))


@pytest.mark.parametrize(
    ("head", "row", "pick"),
    [
        ("f (Hz),CH1 Gain (dB),CH1 Phase (deg),CH2 Gain (dB),CH2 Phase (deg)\n", "{f},0,1,{db},{deg}", "ch2"),
        (
            "f (Hz),Loop gain (dB),Plant gain (dB),Loop phase (°),Plant phase (°)\n",
            "{f},0,{db},1,{deg}",
            "Plant",
        ),
        (",Loop,,Plant,\nf (Hz),Gain (dB),Phase (°),Gain (dB),Phase (°)\n", "{f},0,1,{db},{deg}", "Plant"),
        ("f (Hz),Gain (dB),Phase (°),Gain (dB),Phase (°)\n", "{f},0,1,{db},{deg}", "2"),
        ("f (Hz),A Real,A Imag,B Gain (dB),B Phase (°)\n", "{f},0,1,{db},{deg}", "B"),
    ],
)
def test_one_of_several_traces_must_be_picked(tmp_path, head, row, pick):
    path = written(tmp_path, head, row, POINTS)
    with pytest.raises(InputError, match="Choose one with pick="):
        load(path)
    assert_is_the_response(load(path, pick=pick))


def test_the_steps_of_a_simulation_are_not_averaged(tmp_path):
    first = "".join(f"{f},0,0\n" for f in HERTZ)
    head = f"f (Hz),Gain (dB),Phase (deg)\nStep Information: R=1K\n{first}Step Information: R=2K\n"
    path = written(tmp_path, head, "{f},{db},{deg}", POINTS)
    with pytest.raises(InputError, match=r"R=1K.*R=2K") as error:
        load(path)
    assert load(path, pick=error.value.message.arguments[0].value).response == pytest.approx(1)
    assert_is_the_response(load(path, pick="R=2K"))


def test_falling_and_repeated_frequencies_gaps_and_coherence(tmp_path):
    head = "Frequency (Hz),Gain (dB),Phase (deg),Coherence (%)\n3000,NaN,NaN,0\n2500,,,\n"
    data = load(written(tmp_path, head, "{f},{db},{deg},90", POINTS[::-1] + POINTS[:3]), unstable_poles=1)
    assert_is_the_response(data)
    assert (data.unstable_poles, data.coherence) == (1, pytest.approx(0.9))


@pytest.mark.parametrize(
    ("head", "foot", "options", "message"),
    [
        ("f (Hz),Gain (dB),Phase (deg)\n", "3000,1.O,5\n", {}, "Line 27 has '1.O' in Gain"),
        ("f (Hz),Gain (dB),Phase (deg)\n", "3000,1,5,5\n", {}, "Line 27 has 4 values"),
        ("f (Hz),Gain (dB),Phase (deg)\n", "", {"units": "rad/s"}, "contradicts the header"),
        ("f (Hz),Gain (dB),Phase (deg)\n", "", {"units": "octaves"}, "not known"),
        ("f (Hz),Gain (dB),Phase (deg)\n", "", {"input": 1}, "is for a log"),
        ("f (Hz),Gain (dB),Phase (deg)\nabout 0.5,1,1\n", "", {}, "Line 2 has 'about 0.5'"),
        ("f (Hz),Gain (dB),Noise\n", "", {}, "needs a phase"),
        ("f (Hz),Gain,Phase (deg)\n", "", {"units": "abs"}, "negative values"),
    ],
)
def test_a_faulty_response_is_refused_with_the_cause(tmp_path, head, foot, options, message):
    with pytest.raises(InputError, match=message):
        load(written(tmp_path, head, "{f},{db},{deg}", POINTS, foot), **options)


def test_a_workbook_and_files_of_variables(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Sweep"],
        [],
        ["f (Hz)", "Gain (dB)", "Phase (°)"],
        *([p["f"], p["db"], p["deg"]] for p in POINTS),
    ]:
        book.active.append(row)
    book.save(tmp_path / "sweep.xlsx")
    assert_is_the_response(load(tmp_path / "sweep.xlsx"))
    np.savez(tmp_path / "sweep.npz", freq_hz=HERTZ, H=RESPONSE)
    assert_is_the_response(load(tmp_path / "sweep.npz"))
    savemat(
        tmp_path / "loop.mat",
        {"run": {"w": 2 * np.pi * HERTZ, "P": {"frf": RESPONSE}, "C": {"frf": 1j * HERTZ}}},
    )
    assert_is_the_response(load(tmp_path / "loop.mat", units="rad/s"))
    many = np.arange(1.0, 6001)
    savemat(tmp_path / "long.mat", {"f": many, "G": 1 / (1 + 1j * many)})
    assert len(load(tmp_path / "long.mat", units="Hz").omega) == 6000


def test_a_model_beside_a_response_is_still_the_plant(tmp_path):
    savemat(tmp_path / "both.mat", {"A": -1.0, "B": 1.0, "C": 2.0, "freq_hz": HERTZ, "H": RESPONSE})
    assert load(tmp_path / "both.mat").C.item() == 2
    assert_is_the_response(load(tmp_path / "both.mat", pick="H"))


def test_a_lone_controller_beside_a_response_is_read_with_a_warning(tmp_path):
    path = tmp_path / "loop.m"
    path.write_text("K = tf(1, [1 2]); freq_hz = [1 2 3]; P.re = [3 2 1]; P.im = [0 -1 -1];")
    with pytest.warns(UserWarning, match='named as a controller.*pick="P"'):
        assert load(path).A.item() == -2
    assert load(path, pick="P").response.ravel() == pytest.approx([3, 2 - 1j, 1 - 1j])


def test_a_faulty_model_is_not_taken_for_a_log(tmp_path):
    savemat(
        tmp_path / "run.mat",
        {"A": np.eye(2), "B": np.ones((3, 1)), "C": np.eye(2), "t": TIME, "x": Y, "r": U},
    )
    with pytest.raises(InputError, match="B has 3 rows"):
        load(tmp_path / "run.mat")


def test_an_frd_object_gets_its_delays():
    omega, delays = np.array([1.0, 2, 3]), {"Input": [[1], [0]], "Output": [[2]], "IO": [[0, 4]]}
    data = {"Frequency": omega[:, None], "Response": np.ones((1, 2, 3)), "Ts": [[0.1]], "Delay": delays}
    stored = from_object("frd", {"Data_": data, "FrequencyUnit_": "Hz", "InputName_": ["a", "b"]})
    assert stored.response[0] == pytest.approx(np.exp(-1j * np.outer([0.3, 0.6], omega)))
    assert (stored.omega, stored.dt, stored.labels) == (
        pytest.approx(omega),
        0.1,
        {"input_names": ["a", "b"]},
    )


@pytest.mark.parametrize(
    ("head", "row", "options", "columns"),
    [
        ("Time,Q,T\n", "{t},{u},{y}", {}, {}),
        ("Zeit [min];Q [%];T [°C]\n", "{min};{u};{y}", {"comma": True}, {}),
        ("Sample,millis,Q,T\n", "{n},{ms},{u},{y}", {}, {}),
        ("t,Q,T\nms,%,degC\n", "{ms},{u},{y}", {}, {"output": 3}),
        ("Time,Q,T\n,-,-\n", "{at:%Y-%m-%d %H:%M:%S.%f},{u},{y}", {}, {}),
        ("Time,Q,T\n,0,0\n", "{at:%Y-%m-%d %H:%M:%S.%f},{u},{y}", {}, {}),
        ("time_ms\tT\tQ\tMode\n", "{ms}\t{y}\t{u}\tMAN", {}, {}),
        ("Timestamp,Q,T\n", "{at:%Y-%m-%dT%H:%M:%S.%f}+01:00,{u},{y}", {}, {}),
        ("Timestamp,Q,T\n", "{at:%m/%d/%Y %I:%M:%S.%f %p},{u},{y}", {}, {}),
        ("Timestamp,Q,T\n", "{at:%d-%b-%Y %H:%M:%S.%f},{u},{y}", {}, {}),
        ("Date;Time;Q;T\n", "{at:%d.%m.%Y;%H:%M:%S.%f};{u};{y}", {}, {}),
        ("Date,Time,Millitm,Q,T\n", "{at:%m/%d/%Y,%H:%M:%S},{milli},{u},{y}", {}, {}),
        ("Time Q T\n", "{at:%Y-%m-%d %H:%M:%S.%f} {u} {y}", {}, {}),
        ("Time,Q,T\n", "{at:%H:%M:%S.%f},{u},{y}", {}, {}),
        ("Time,Q,T\n", "{at:%Y-%m-%d %H:%M:%S},{milli:03},{u},{y}", {}, {}),
        ("Logger 3\nInterval,1.5\n\nn,epoch,Q,T\n", "{n},{epoch},{u},{y}", {"foot": "Mean,,50,24\n"}, {}),
        ('"time" "Q" "T"\n', '"{n}" {t} {u} {y}', {}, {}),
        ("", "{t},{u},{y}", {}, {"input": 2, "output": "3"}),
        ("", "{n},{ms},{u},{y}", {}, {"input": 3, "output": 4, "time": 2, "units": "ms"}),
    ],
)
def test_a_log_is_read_with_its_times(tmp_path, head, row, options, columns):
    path = written(tmp_path, head, row, SAMPLES, **options)
    with pytest.raises(InputError, match="`input` and `output`"):
        load(path)
    assert_is_the_log(load(path, **{"input": "Q", "output": "T"} | columns))


def test_a_log_with_its_newest_row_first_and_a_held_input(tmp_path):
    rows = [each | {"u": each["u"] if each["n"] in (1, 4) else ""} for each in SAMPLES]
    path = written(tmp_path, "Time,OP,PV\n", "{at:%Y-%m-%d %H:%M:%S.%f},{u},{y}", rows[::-1])
    assert_is_the_log(load(path))


@pytest.mark.parametrize(
    ("head", "row", "options", "message"),
    [
        ("Time,Q,T\n", "{t},{u},{y}", {"input": "Q2", "output": "T"}, "columns are Time, Q, T"),
        ("Time,Q,T\n", "{t},{u},{y}", {"input": "T", "output": "T"}, "are both T"),
        ("Time,Q,T\n99,1,1\n", "{t},{u},{y}", {"input": "Q", "output": "T"}, "backwards at line 3"),
        ("Time,Q,T\n", "{t},0,{y}", {"input": "Q", "output": "T"}, "stays at 0"),
        ("Sample,Q,T\n", "{n},{u},{y}", {"input": "Q", "output": "T"}, "Name it with `time`"),
        ("", "{n},{ms},{u},{y}", {"input": 3, "output": 4}, "Name it with `time`"),
    ],
)
def test_a_faulty_log_is_refused_with_the_cause(tmp_path, head, row, options, message):
    with pytest.raises(InputError, match=message):
        load(written(tmp_path, head, row, SAMPLES), **options)


ANSWERS = {
    "siglent_two_outputs.csv": {"pick": "CH1"},
    "ltspice_ac.txt": {"units": "Hz"},
    "matlab_frd_stage.mat": {"pick": "frf.Pv(1,1)"},
    "shapeit_motor.mat": {"units": "rad/s"},
}


@pytest.mark.parametrize("number", range(12))
def test_other_peoples_files(data, number):
    entry = json.loads((data / "measured" / "index.json").read_text())[number]
    path, answer = data / "measured" / entry["file"], ANSWERS.get(entry["file"], {})
    if entry["kind"] == "step":
        test = load(path, input=entry["input"], output=entry["output"])
        fit, known = fit_process(test, 1, None), entry["fit"]
        assert len(test.time) == entry["points"]
        assert (fit.gain, *fit.lags, fit.error) == pytest.approx(
            (known["gain"], known["time_constant"], known["rms_error"]), rel=1e-3
        )
        return
    for argument in answer:
        with pytest.raises(InputError, match=f"{argument}="):
            load(path)
    data = load(path, **answer)
    assert len(data.omega) == entry["points"]
    for index, known in ((0, entry["first"]), (-1, entry["last"])):
        value = known["magnitude"] * np.exp(1j * np.radians(known["phase_deg"]))
        assert data.omega[index] == pytest.approx(2 * np.pi * known["frequency_hz"])
        assert data.response[0, 0, index] == pytest.approx(value, rel=1e-5)


def test_a_missing_value_gives_a_warning_that_names_its_line(tmp_path):
    path = tmp_path / "rig.csv"
    path.write_text("f (Hz),re,im\n0,nan,nan\n1,1,0\n2,,0\n3,1,-1\n4,1,nan\n5,1,-2\n")
    with pytest.warns(UserWarning, match="line 4, and in 1 more of the 6 rows. Such a row is left out"):
        assert load(path).omega / (2 * np.pi) == pytest.approx([1, 3, 5])
    rows = [f"{t},{'' if t == 5 else int(t > 2)},{'' if t == 7 else t}" for t in range(12)]
    path.write_text("\n".join(["time,u,y", *rows]))
    with pytest.warns(UserWarning) as caught:
        test = load(path)
    assert [str(each.message) for each in caught] == [
        "A value is missing or not finite in line 9. Such a row is left out.",
        "A value is missing or not finite in line 7. There u keeps its last value.",
    ]
    assert 7 not in test.time and test.u[5] == 1


def _saved_columns(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Gain1 (dB),Gain2 (dB),Phase1 (deg),Phase2 (deg)", (0, 1, 2, 3)),
        ("Phase (deg),Gain (dB),Phase (deg),Gain (dB)", (2, 0, 3, 1)),
    ],
)
def test_gains_and_phases_without_labels_are_paired_in_turn(tmp_path, header, order):
    omega = np.geomspace(0.1, 10, 20)
    responses = np.array([1 / (1j * omega + 1), 5 / (1j * omega + 2) ** 2])
    parts = np.vstack([20 * np.log10(abs(responses)), np.angle(responses, deg=True)])
    path = _saved_columns(tmp_path / "two.csv", f"w (rad/s),{header}", omega, *parts[list(order)])
    for number, response in enumerate(responses, 1):
        assert load(path, pick=str(number)).response.ravel() == pytest.approx(response)


def test_a_rising_speed_is_not_taken_for_the_time(tmp_path):
    time = np.arange(20.0)
    path = _saved_columns(tmp_path / "log.csv", "time,u,speed (m/s),y", time, time > 2, time / 9, time**2)
    assert load(path, input="u", output="y").time == pytest.approx(time)


def test_an_unknown_unit_of_time_is_not_taken_for_seconds(tmp_path):
    time = np.arange(20.0)
    path = _saved_columns(tmp_path / "log.csv", "Time (ticks),u,y", time, time > 2, time**2)
    with pytest.raises(InputError, match=r"unit of the times .* is not known"):
        load(path)
    assert load(path, units="ms").time == pytest.approx(time / 1000)
