import copy
import pickle

import pytest

from plants.errors import InputError, NoDynamics
from plants.findings import Finding
from plants.messages import Argument, Message, joined

ORDER = Argument("order", 2)


def test_a_message_reads_as_python_and_keeps_its_arguments():
    message = "Try " + Message(ORDER, ", or ", Argument("pick", "a b")) + " or " + Argument("max_iter")
    assert message == 'Try order=2, or pick="a b" or `max_iter`'
    assert [each.name for each in joined(" ", ["", message, "."]).arguments] == ["order", "pick", "max_iter"]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_an_error_keeps_its_arguments_on_the_way_from_a_worker(copied):
    error = copied(NoDynamics("Try ", ORDER, ".").within("motor order=3.json"))
    assert type(error) is NoDynamics and str(error) == "motor order=3.json: Try order=2."
    assert error.message.arguments == [ORDER]
    assert str(InputError("Plain.").within(None)) == "Plain."


def test_the_remedies_of_a_finding_are_the_arguments_in_its_advice():
    finding = Finding("slow", "The loop is slow.", {"bandwidth": 0.1}, Message("try ", ORDER))
    assert str(finding) == "The loop is slow. To mend that, try order=2." and finding.remedies == [ORDER]
    assert str(Finding("slow", "The loop is slow.")) == "The loop is slow."
