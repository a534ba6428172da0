"""The formulas against the report's closed forms, and the one-step model against brute force."""

from math import pi, sqrt

import numpy as np
import pytest
from scipy import stats

from orchid.study import models


def test_the_formulas_expand_to_the_reports_closed_forms():
    h, r, length = 3, 4, 50
    theta, across_disk = sqrt(3) / 2 * h**2, (r, length * r, 2 * length * r)
    assert models.cycle_slots(r, 2 * length * r) == pytest.approx(
        theta * r**2 + 4 * (h + 1) * 4 * sqrt(3) * length / (3 * h)
    )
    assert models.irco_energy(*across_disk) == pytest.approx(
        pi**2 * sqrt(3) * (pi + h**2 * sqrt(3)) * r**2 * length**3 / h**2
    )
    assert models.orchid_energy(*across_disk) == pytest.approx(
        pi**2 * r**4 * length**2 + 32 * pi * sqrt(3) * (h + 1) / (3 * h * theta) * length**3
    )
    assert round(models.DELAY_PER_RANGE, 2) == 14.05


@pytest.mark.parametrize("radio_range", [1, 2.5, 6])
def test_one_step_against_a_draw_for_every_neighbour(radio_range):
    random, span = np.random.default_rng(1), range(-6, 7)
    xs = np.array([x for x in span for y in span if x > 0 and x * x + y * y <= radio_range**2])
    delays = random.uniform(1, int(models.THETA * radio_range**2), (40_000, len(xs)))
    plain = (delays * radio_range / xs).min(axis=1)

    model = models.OneStep(radio_range)
    assert stats.ks_2samp(plain, model.draw(40_000, random)).pvalue > 0.01
    assert model.mean() == pytest.approx(plain.mean(), abs=4 * stats.sem(plain))
    assert model.log_survival(np.median(plain)) == pytest.approx(np.log(0.5), abs=0.02)


def test_the_exponential_is_close_but_its_mean_stays_above_the_true_one():
    model = models.OneStep(1000)
    assert model.approximate_log_survival(60) == pytest.approx(model.log_survival(60), rel=0.01)
    assert 1 - model.mean() / models.DELAY_PER_RANGE == pytest.approx(0.015, abs=0.001)
