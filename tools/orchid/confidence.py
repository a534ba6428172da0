"""A sample's mean, with its confidence interval."""

from collections.abc import Sequence
from math import sqrt
from statistics import mean, stdev


def mean_and_margin(sample: Sequence[float]) -> tuple[float, float | None]:
    """The margin is half of Student's 95% interval. A single value gives none."""
    from scipy.special import stdtrit

    if len(sample) < 2:
        return sample[0], None
    spread = float(stdtrit(len(sample) - 1, 0.975))
    return mean(sample), spread * stdev(sample) / sqrt(len(sample))
