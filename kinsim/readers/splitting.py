"""Splitting age groups into single years, so that each group keeps its total."""

import numpy as np

from kinsim.arrays import Floats, Integers, divide


def split_evenly(totals: Floats, widths: Integers) -> Floats:
    return np.repeat((totals.T / widths).T, widths, axis=0)


def split_smoothly(totals: Floats, widths: Integers) -> Floats:
    """By a monotone cubic through the cumulative totals (Fritsch and Carlson 1980), so that no year is negative.

    The groups are on the first axis. Even splitting puts too many births at the ends of the fertile ages.
    """
    from scipy.interpolate import PchipInterpolator

    if len(totals) < 2:
        return split_evenly(totals, widths)
    edges = np.append(0, widths.cumsum())
    cumulative = np.concatenate([np.zeros_like(totals[:1]), totals.cumsum(axis=0)])
    with np.errstate(over="ignore"):  # scipy divides by each slope, and a tiny one is as good as 0
        by_year = np.diff(PchipInterpolator(edges, cumulative)(np.arange(edges[-1] + 1)), axis=0).clip(min=0)
    # Differences of large sums lose digits, so each group is brought back to its very total.
    found = np.repeat(np.add.reduceat(by_year, edges[:-1]), widths, axis=0)
    return np.where(found > 0, divide(by_year, found) * np.repeat(totals, widths, axis=0), split_evenly(totals, widths))


def split_hazards(hazards: Floats, widths: Integers) -> Floats:
    """From the hazard summed over each group. The curve ends before any that nobody survives."""
    n_survived = int(np.argmax(np.append(np.isinf(hazards), True)))
    survived, later = slice(n_survived), slice(n_survived, None)
    return np.append(split_smoothly(hazards[survived], widths[survived]), split_evenly(hazards[later], widths[later]))


def split_births(births: Floats, widths: Integers, rises_from_zero: bool = True, falls_to_zero: bool = True) -> Floats:
    """From the births in each group. An empty year beyond an end brings the curve down to 0 there."""
    before, after = int(rises_from_zero), int(falls_to_zero)
    padding = [(before, after)] + [(0, 0)] * (births.ndim - 1)
    by_year = split_smoothly(np.pad(births, padding), np.pad(widths, (before, after), constant_values=1))
    return by_year[before : len(by_year) - after]
