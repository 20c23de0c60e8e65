import json
import math
from dataclasses import replace
from pathlib import Path

import pytest

import ctrldesign as cd
from ctrldesign.cli.destination import in_flags
from plants.findings import Severity
from plants.messages import Argument, Message

SAMPLE = Path(__file__).with_name("result_format_3.json")


def test_format_3_opens_with_its_findings():
    result, document = cd.load_result(SAMPLE), json.loads(SAMPLE.read_text())
    (finding,) = result.findings
    assert (finding.code, finding.severity) == ("thin-margins", "warning")
    assert finding.facts["gain_db"] == pytest.approx(20 * math.log10(8 / 7.9))
    (remedy,) = finding.remedies
    assert (remedy.name, remedy.value) == ("subject_to", {"goal": "margins", "gain_db": 6, "phase_deg": 45})
    assert result.warnings == document["warnings"]


def test_every_field_is_saved_and_each_front_end_words_it_in_its_own_terms(tmp_path):
    advice = Message("try ", Argument("order", 2))
    finding = cd.Finding("toy", "`a` order=3 <b> is slow.", {"delay": math.inf}, advice, Severity.ERROR)
    result = replace(cd.load_result(SAMPLE), findings=[finding], obstacle="wrong-sign", cut_short="max_time")
    in_flags(result).save(tmp_path / "result.json")
    saved, loaded = (
        json.loads((tmp_path / "result.json").read_text()),
        cd.load_result(tmp_path / "result.json"),
    )
    assert (loaded.findings, loaded.obstacle, loaded.cut_short) == ([finding], "wrong-sign", "max_time")
    assert loaded.warnings == ["`a` order=3 <b> is slow. To mend that, try order=2."]
    assert saved["warnings"] == ["`a` order=3 <b> is slow. To mend that, try --order 2."]
    assert saved["findings"][0]["remedies"] == [{"name": "order", "value": 2}]
    assert "`a` order=3 &lt;b&gt; is slow. To mend that, try <code>order=2</code>." in loaded._repr_html_()


@pytest.mark.parametrize("number", [1, 2])
def test_the_warnings_of_earlier_formats_open_whole(number, tmp_path):
    document = json.loads(SAMPLE.with_name(f"result_format_{number}.json").read_text())
    warnings = ["The margins are thin. To mend that, try order=1.", "The gain is huge."]
    (tmp_path / "old.json").write_text(json.dumps(document | {"warnings": warnings}))
    cd.load_result(tmp_path / "old.json").save(tmp_path / "new.json")
    for name in ("old.json", "new.json"):
        result = cd.load_result(tmp_path / name)
        assert result.warnings == warnings and {each.code for each in result.findings} == {"unclassified"}


@pytest.mark.parametrize("damage", ["text", [{}], [{"code": "x", "statement": [3]}], [[1]]])
def test_damaged_findings_are_our_own_error(damage, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | {"findings": damage}))
    with pytest.raises(cd.InputError, match=r"result\.json"):
        cd.load_result(tmp_path / "result.json")
