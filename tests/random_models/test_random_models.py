"""A quick slice of the random models, and proof that their judges can fail."""

import numpy as np
import pytest
from distributed import Client

import jumpfit as jf
from jumpfit._kernel.timeline import Timeline
from jumpfit._tables import names
from random_models import judges
from random_models.calendars import CALENDARS
from random_models.judges import JUDGES, Trial, judge
from random_models.worlds import CHANCES, world

SLICE = [8, 4, 14, 9, 19, 5, 10]
"""Between them they have every feature."""


def test_the_slice_has_every_feature():
    assert set().union(*(world(seed).features for seed in SLICE)) >= CHANCES.keys()


@pytest.mark.thorough
@pytest.mark.parametrize("seed", SLICE)
def test_every_relation_holds(seed, tmp_path):
    trial = Trial(world(seed), tmp_path)
    for each in JUDGES:
        judge(each, trial)


def test_tables_are_read_as_they_were_meant(tmp_path):
    worlds = [world(seed) for seed in range(40)]
    assert set().union(*(each.features for each in worlds)) >= {*CHANCES, *CALENDARS}
    for each in worlds:
        judge(judges.tables, Trial(each, tmp_path))


def those_with(*features, such_that=lambda each: True):
    worlds = (world(seed) for seed in range(2000))
    return (each for each in worlds if each.features >= set(features) and such_that(each))


def first_with(*features, **condition):
    return next(those_with(*features, **condition))


def has_observed_noise(each):
    is_seen = each.sections["observations"].get("u") == "Normal(w, 1)"
    return is_seen and each.sections["processes"]["w"].startswith("Gamma")


def has_noise_across_rows(each):
    is_long = each.plan.every is None and each.plan.step > each.calendar.unit
    return has_observed_noise(each) and is_long and not each.features & {"snapshots", "pooling"}


def has_noise_due_at_rows(each):
    is_due = each.plan.step is None and each.plan.every == each.calendar.unit
    return has_observed_noise(each) and is_due


def test_a_planted_fault_in_names_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("jumpfit._data.reading.series.label_key", names.label_text)
    with pytest.raises(AssertionError, match="the series are"):
        judge(judges.tables, Trial(first_with("series", "ISO weeks"), tmp_path))


@pytest.mark.thorough
def test_a_planted_fault_in_the_filters_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("jumpfit._kernel.grids.moved_to_rows", lambda _, moments: moments)
    with pytest.raises(AssertionError, match="bootstrap"):
        # It shows only where the data tie the noise that is seen to the counts.
        for each in those_with("rounded times", "processes", such_that=has_noise_due_at_rows):
            judge(judges.likelihoods, Trial(each, tmp_path))


@pytest.mark.thorough
def test_a_planted_fault_in_updates_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(Timeline, "outdates_noise", lambda *_: False)
    noisy = first_with("processes", such_that=has_noise_across_rows)
    with pytest.raises(AssertionError, match=r"row by row|the grown table"):
        judge(judges.updates, Trial(noisy, tmp_path))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::jumpfit.FitWarning")
@pytest.mark.parametrize("seed", SLICE[:4])
def test_a_checkpoint_and_a_cluster_change_nothing(seed, tmp_path):
    layout = Trial(own := world(seed), tmp_path).plainly
    options = {"covariates": layout.covariates(), "tolerance": 0.5, "seed": 1, "progress": False}
    fits = [jf.fit(own.model, layout.data(), checkpoint=tmp_path / "c", **options) for _ in "ab"]
    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as made:
        fits.append(jf.fit(own.model, layout.data(), client=made, **options))
    assert all(np.array_equal(fit.inference.values, fits[0].inference.values) for fit in fits)


@pytest.mark.parametrize(
    ("first", "second"),
    [("snapshots", "delays"), ("snapshots", "replicates"), ("stationary", "steps")],
)
def test_features_that_do_not_combine_are_refused_by_name(first, second):
    with pytest.raises(jf.ModelError, match=first):
        jf.Model(**first_with(second).sections | {first: True})
