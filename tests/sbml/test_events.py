"""The order of events at one instant, and schedules, in both directions."""

import re

import libsbml
import pytest
from sbml_files import decay

import jumpfit as jf
from jumpfit._model.conversion import convert

pytestmark = pytest.mark.filterwarnings("error:(The )?SBML")


def still(start=0, **interventions):
    """A model in which only the interventions change X."""
    return jf.Model(
        start=start,
        species={"X": 10, "Y": 0},
        reactions={"idle": "0 -> Y @ 0"},
        interventions=interventions,
    )


def path(model, times):
    return jf.simulate(model, times, seed=1)["X"].isel(run=0).to_numpy().tolist()


@pytest.fixture
def export(tmp_path):
    def export(model, *, for_other_tools=False):
        (tmp_path / "in.toml").write_text(model.to_toml(), encoding="utf-8")
        convert(tmp_path / "in.toml", target := tmp_path / "out.xml")
        document = libsbml.readSBML(str(target))
        assert document.checkConsistency() == 0, document.getErrorLog().toString()
        if for_other_tools:
            document.getModel().unsetAnnotation()
            events = document.getModel().getListOfEvents()
            events.append(events.remove(0))  # Their place in the file means nothing in SBML.
            libsbml.writeSBML(document, str(target))
        return target

    return export


ADD = {"when": "t >= 1", "set": {"X": "X + 5"}}
DOUBLE = {"when": "t >= 1", "set": {"X": "2 * X"}}


@pytest.mark.parametrize(
    ("interventions", "after"), [({"a": ADD, "b": DOUBLE}, 30), ({"b": DOUBLE, "a": ADD}, 25)]
)
def test_an_export_keeps_the_order_at_one_instant(export, interventions, after):
    model = still(**interventions)
    document = libsbml.readSBML(str(export(model)))
    events = document.getModel().getListOfEvents()
    assert [event.getPriority().getMath().getValue() for event in events] == [2, 1]
    assert not any(event.getUseValuesFromTriggerTime() for event in events)
    assert jf.Model.load(export(model)) == model
    assert path(export(model, for_other_tools=True), [2]) == path(model, [2]) == [after]


def test_an_override_keeps_its_event_s_turn(export):
    source = export(still(a=ADD, b=DOUBLE))
    model = jf.Model(sbml=source, interventions={"a": ADD | {"set": {"X": "X + 1"}}})
    assert [intervention.name for intervention in model.interventions] == ["a", "b"]


def test_an_export_warns_where_other_tools_would_test_a_condition_sooner(export):
    model = still(cull={"when": "X > 12", "set": {"X": 1}}, a=ADD, b=DOUBLE)
    with pytest.warns(UserWarning, match="condition of 'cull' between 'a' and 'b'"):
        target = export(model)
    assert jf.Model.load(target) == model


@pytest.mark.parametrize(
    ("start", "times", "doses"),
    [
        (0, {"at": [3, 0, 1.5, -1]}, [1, 1, 2, 3, 3, 3]),
        (0, {"at": [-1]}, [0] * 6),
        (0, {"every": 2}, [1, 1, 2, 2, 3, 3]),
        (2, {"every": 2, "from": -3, "until": 5}, [0, 1, 1, 2, 2, 2]),
        (0, {"every": 0.1, "from": 0.1, "until": 0.3}, [0, 3, 3, 3, 3, 3]),
    ],
)
def test_a_schedule_means_the_same_to_other_tools(export, start, times, doses):
    model = still(start, dose=times | {"set": {"X": "X + 1"}})
    assert jf.Model.load(export(model)).to_dict() == model.to_dict()
    plain = export(model, for_other_tools=True)
    assert path(plain, range(6)) == path(model, range(start, start + 6)) == [10 + n for n in doses]


def test_dates_in_a_schedule_and_a_condition(export):
    model = still(
        "2020-03-01T00:00:00+02:00",
        dose={"at": ["2020-03-03"], "set": {"X": "X + 1"}},
        end={"when": "t >= 2020-03-05", "set": {"X": 0}},
    )
    assert jf.Model.load(export(model)) == model
    assert path(export(model, for_other_tools=True), [1, 2, 4]) == [10, 11, 0]


def test_an_export_warns_of_a_condition_that_holds_only_at_instants(export):
    model = still(dose={"when": "X > 0 and t % 2 == 0", "set": {"X": "X + 1"}})
    with pytest.warns(UserWarning, match="step over the instants at which 'dose' acts"):
        assert jf.Model.load(export(model)) == model


def test_the_longest_list_of_times(export):
    model = still(dose={"at": list(range(500)), "set": {"X": 1}})
    assert jf.Model.load(export(model)) == model
    with pytest.raises(jf.ModelError, match=r"\[interventions\] dose: .*501 times"):
        export(still(dose={"at": list(range(501)), "set": {"X": 1}}))


def test_a_draw_is_refused_by_name(export):
    with pytest.raises(jf.ModelError, match=r"\[interventions\] thin: .*X to a draw from Binomial"):
        export(still(thin={"at": [1], "set": {"X": "Binomial(X, 0.5)"}}))


def two_events(first="2", second="1", trigger="time >= 1"):
    file = decay(law="0 * X").event("double", trigger, {"X": "2 * X"}, priority=second)
    return file.event("add", "time >= 1", {"X": "X + 5"}, priority=first)


def load(file, folder, *, at_execution=True, persistent=True):
    for event in file.model.getListOfEvents():
        event.setUseValuesFromTriggerTime(not at_execution)
        event.getTrigger().setPersistent(persistent)
    return jf.Model.load(file.save(folder))


def test_events_without_priorities_act_as_written_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'double' and 'add' fire together"):
        assert path(load(two_events(None, None), tmp_path), [2]) == [25]


@pytest.mark.parametrize("priority", [None, "1"])
def test_events_at_different_times_need_no_order(tmp_path, priority):
    model = load(two_events(priority, priority, "time >= 2"), tmp_path, at_execution=False)
    assert path(model, [3]) == [30]


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        (two_events("1", "1"), {}, "leave the order open"),
        (two_events("X"), {}, "priority is a formula"),
        (two_events(trigger="time >= 1 && X < 12"), {"persistent": False}, "may cancel 'double'"),
        (two_events().event("cull", "X > 12", {"X": "1"}, priority="3"), {}, "set off 'cull'"),
    ],
)
def test_an_order_that_interventions_cannot_follow_is_refused(tmp_path, file, options, message):
    with pytest.raises(jf.ModelError, match=re.escape(message)):
        load(file, tmp_path, **options)


def test_the_last_event_to_act_has_its_value_from_before_the_first(tmp_path):
    assert path(load(two_events(), tmp_path, at_execution=False), [2]) == [20]
