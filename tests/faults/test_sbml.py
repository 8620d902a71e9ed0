"""Events that fire together, and the parts of them that Level 3 Version 2 lets a file leave out."""

import re

import pytest

import jumpfit as jf

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
TRIGGER = '<trigger initialValue="true" persistent="true">'


@pytest.fixture
def counts(case, tmp_path):
    def after_events(name, edit=lambda text: text, **params):
        (tmp_path / "m.xml").write_text(edit((case(name).folder / "model.xml").read_text()))
        world = jf.simulate(tmp_path / "m.xml", [3], params=params, runs=8, seed=1)
        [pair] = set(zip(*(world[x].values.ravel().tolist() for x in "AB"), strict=True))
        return pair

    return after_events


@pytest.mark.filterwarnings("error")
def test_events_at_one_instant_use_the_values_from_their_triggers(counts):
    assert counts("sbml-swap") == (20, 10)
    assert counts("sbml-swap", T=2) == (20, 20) and counts("sbml-swap", T=0.5) == (10, 10)


def test_events_that_use_the_latest_values_are_warned_of(counts):
    with pytest.warns(UserWarning, match="'e0' and 'e1' fire together"):
        assert counts("sbml-swap", lambda t: t.replace('Time="true"', 'Time="false"')) == (20, 20)


def test_a_priority_may_be_a_constant_parameter(counts):
    def ranked(text):
        ranks = iter(["<cn>0.5</cn>", "<ci>T</ci>"])
        text = text.replace('Time="true"', 'Time="false"')
        priority = "</trigger><priority>{}</priority>"
        return re.sub("</trigger>", lambda _: priority.format(MATH.format(next(ranks))), text)

    assert counts("sbml-swap", ranked) == (10, 10)


def test_what_has_no_formula_is_left_out(counts):
    assert counts("sbml-no-trigger") == (10, 20)
    lists = "<listOfEventAssignments>"
    assert counts("sbml-no-trigger", lambda t: t.replace(lists, f"{TRIGGER}</trigger>{lists}")) == (
        10,
        20,
    )
    assert counts("sbml-swap", lambda t: t.replace("</trigger>", "</trigger><priority/>")) == (
        20,
        10,
    )
    empty = '<eventAssignment variable="B"/>'
    edit = re.compile('<eventAssignment variable="B">.*?</eventAssignment>', re.DOTALL)
    assert counts("sbml-swap", lambda text: edit.sub(empty, text)) == (20, 20)


@pytest.mark.parametrize("amount", ["999.99999999996", "999.9999999996"])
def test_an_amount_may_be_all_but_whole(counts, amount):
    assert counts("sbml-no-trigger", lambda t: t.replace('="10"', f'="{amount}"')) == (1000, 20)
