"""Random life cycles of animals and plants, from fast decline to fast growth, and a trial of the simulation on one."""

import warnings

import numpy as np

import kinsim
from experiments import compare
from kinsim.engines.family_size import rough_family_size
from kinsim.questions import ask

KINDS = ("stages", "periodic stages", "reducible stages", "ages", "periodic ages", "ages with an open class")
ASKED = {"kin": "d,gd,m,gm,ggm,s,n,a,c", "count": "living,deaths,lost", "ages": [0, 1, 2]}
_LIVES_TO_DRAW = 1_000_000


def life_cycle(seed):
    """Rates of the kind that the seed selects, with growth from 0.5 to 3 and adult survival up to 0.99."""
    rng = np.random.default_rng(seed)
    kind, growth = KINDS[seed % len(KINDS)], np.exp(rng.uniform(np.log(0.5), np.log(3)))
    # Adults who breed for ever must die faster than the population shrinks, here by as little as 0.1%.
    adult_survival = min(rng.choice([0.99, rng.uniform(0.3, 0.99)]), growth * (1 - 10 ** rng.uniform(-3, -1)))
    build = _by_stage if "stages" in kind else _by_age
    return build(rng, kind, growth, adult_survival), growth


def _scale_for(growth, transitions, fertility):
    """The factor on fertility that gives this growth."""
    generation = fertility @ np.linalg.inv(growth * np.eye(len(transitions)) - transitions)
    return 1 / np.abs(np.linalg.eigvals(generation)).max()


def _by_stage(rng, kind, growth, adult_survival):
    n_young = rng.integers(1, 4)
    adult, extra = n_young, n_young + 1
    transitions, fertility = np.zeros((2, extra + 1, extra + 1))
    for stage in range(n_young):
        survival = rng.uniform(0.2, 0.95)
        staying = 0 if "periodic" in kind else rng.uniform(0, 0.8) * min(survival, growth)
        transitions[stage : stage + 2, stage] = staying, survival - staying
    fertility[0, adult] = 1
    if "periodic" in kind:  # adults rest every other step, which keeps the period at 2 unless maturing is out of step
        transitions[extra, adult] = transitions[adult, extra] = adult_survival
    elif "reducible" in kind:  # a barren last stage, which may outlast the population
        retiring = rng.uniform(0.01, 0.3)
        transitions[adult:, adult] = adult_survival * (1 - retiring), adult_survival * retiring
        transitions[extra, extra] = rng.uniform(0.3, 0.99)
    else:
        transitions[adult:, adult:] = adult_survival * rng.dirichlet([1, 1], 2).T
        fertility[:2, extra] = rng.uniform(0, 2), rng.choice([0, 0.3])
    return kinsim.rates_from_matrices(transitions, fertility * _scale_for(growth, transitions, fertility))


def _by_age(rng, kind, growth, adult_survival):
    n_ages = rng.integers(5, 13)
    ages, maturity = np.arange(n_ages), rng.integers(1, 4)
    survival = np.where(ages < maturity, rng.uniform(0.2, 0.95, n_ages), adult_survival)
    survival[-1] *= "open" in kind
    fertile = (ages + 1) % (maturity + 1) == 0 if "periodic" in kind else ages >= maturity
    transitions, fertility = np.diag(survival[:-1], -1), np.zeros((n_ages, n_ages))
    transitions[-1, -1], fertility[0] = survival[-1], fertile * rng.uniform(0.5, 1, n_ages)
    return kinsim.Rates(survival, daughters=fertility[0] * _scale_for(growth, transitions, fertility))


def trial(rates, seed, alpha, **changes):
    """The verdict on a network run of about a million lives. Any warning, NumPy's included, is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        asked = ASKED | changes
        family_size = rough_family_size(ask(rates, asked))
        n = int(np.clip(_LIVES_TO_DRAW / family_size, 20, 20_000))
        return compare(kinsim.simulate(rates, n=n, seed=seed, progress=False, **asked), alpha=alpha)
