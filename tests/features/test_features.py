"""Every consumer handles each feature of the language, or refuses it by name."""

import inspect

import pytest
from features.cases import CASES, TABLE
from features.consumers import CONSUMERS, OTHERS, WITHOUT_KERNELS, is_same

import symepi
from symepi.language import declaration, parser, value_forms
from symepi.language.operations import OPERATIONS
from symepi.simulation.methods import RECORDS

ONLY_ON_GRAPHS = {"sub", "div", "scale", "positive", "select"}
# No consumer sees these keys of a CSV file, but only the numbers that they choose.
READING = {"time_column": "date", "day_first": True, "weeks": "iso", "by": "label"}
READING |= {"gaps": "skip", "others": "skip", "where": {"other": 7}}


def test_every_feature_has_a_case():
    features = {*declaration.KEYS, *declaration._EVENT_KEYS, *value_forms._KEYS}
    features |= {*parser._CALLED, *OPERATIONS} - ONLY_ON_GRAPHS
    assert {feature for case in CASES for feature in case.covers.split()} | {*READING} == features


def test_the_keys_of_reading_leave_only_numbers():
    tables = (TABLE, TABLE | READING)
    assert is_same(*(symepi.Model(parameters={"rate": table}) for table in tables))


def test_every_public_function_is_a_consumer():
    functions = {name for name in symepi.__all__ if inspect.isfunction(getattr(symepi, name))}
    assert functions - OTHERS - CONSUMERS.keys() == set()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_consumer_has_answered_once(case):
    refusing = [name for group in case.refused for name in group]
    assert sorted([*case.handled, *refusing]) == sorted(CONSUMERS)


def handled():
    """Each pair costs a kernel, so the methods that share a template take turns at the cases."""
    for turn, case in enumerate(CASES):
        families = {}
        for name in filter(CONSUMERS.__contains__, case.handled):
            family = RECORDS[name].template if name in RECORDS else name
            families.setdefault(family, []).append(name)
        for names in families.values():
            for name in names[turn % len(names) :: len(CASES)]:
                marks = [] if name in WITHOUT_KERNELS else [pytest.mark.exhaustive]
                yield pytest.param(case, name, id=f"{case.name}-{name}", marks=marks)


@pytest.mark.parametrize(("case", "consumer"), list(handled()))
def test_it_is_handled(case, consumer, tmp_path):
    CONSUMERS[consumer](case, tmp_path)


@pytest.mark.parametrize(
    ("case", "consumer", "words"),
    [
        pytest.param(case, name, words, id=f"{case.name}-{name}")
        for case in CASES
        for group, words in case.refused.items()
        for name in group
    ],
)
def test_it_is_refused_by_name(case, consumer, words, tmp_path):
    case.model()
    with pytest.raises(symepi.ModelError, match=words):
        CONSUMERS[consumer](case, tmp_path)
