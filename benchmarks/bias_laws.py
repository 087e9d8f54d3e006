"""Fit again the laws by which `simulate` estimates the bias of its steps. It takes five minutes.

Each law is fitted to three quarters of its models, and printed as its `step_bias.py` should hold
it. The library's own law is then tried on the other quarter.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from mvapprox._finance.bergomi.frozen import step_bias as frozen
from mvapprox._finance.bergomi.matched import step_bias as matched
from mvapprox._finance.heston import step_bias as heston
from mvapprox._finance.options.bias_law import BiasLaw, Features
from mvapprox._finance.options.steps import RESOLUTIONS

from . import _bias_cases as cases
from . import report


class Study(NamedTuple):
    law: BiasLaw  # the library's
    models: int
    case: Callable  # from a seed
    features: Callable  # from a case
    gap: Callable  # from a case


STUDIES = {
    "matched step": Study(
        matched.LAW, 200, cases.bergomi_case, cases.matched_features, cases.gap_of_paths
    ),
    "frozen step": Study(
        frozen.LAW, 200, cases.bergomi_case, cases.frozen_features, cases.gap_of_frozen_step
    ),
    "rough Heston's step": Study(
        heston.STEP_LAW, 400, cases.heston_case, cases.heston_features, cases.gap_of_paths
    ),
    "rough Heston's cut": Study(
        heston.CUT_LAW, 48, cases.falling_case, cases.falling_features, cases.gap_of_paths
    ),
}


class Measurements(NamedTuple):
    """Each array has one entry for each model."""

    features: Features
    sizes: np.ndarray
    errors: np.ndarray
    could_be_chosen: np.ndarray  # coarser grids only help to find the powers

    @property
    def least_sizes(self):
        """What the noise does not explain, on the grids that `simulate` could choose."""
        return np.maximum(self.sizes - 3 * self.errors, 0) * self.could_be_chosen


def measure(study, seeds):
    models = [study.case(seed) for seed in seeds]
    found = [study.features(case) for case in models]
    factors = {name: np.hstack([f.factors[name] for f in found]) for name in found[0].factors}
    features = Features(factors, np.hstack([f.defect for f in found]))
    sizes, errors = np.transpose([study.gap(case) for case in models])
    could_be_chosen = np.array([case.resolution >= RESOLUTIONS[0] for case in models])
    return Measurements(features, sizes, errors, could_be_chosen)


def two_digits(value, rounding=round):
    unit = 10.0 ** (np.floor(np.log10(value)) - 1)
    return float(f"{rounding(value / unit) * unit:.2g}")


def fit(data, limited):
    """Least squares on the logarithms. `limited` names the factors that have a stated range."""
    names = list(data.features.factors)
    has_defect = data.features.defect.any()

    def law_at(unknowns):
        log_scale, log_per_defect, *powers = unknowns
        return BiasLaw(
            scale=np.exp(log_scale),
            powers=dict(zip(names, powers, strict=True)),
            per_defect=np.exp(log_per_defect) * has_defect,
            safety=1,
            largest={},
        )

    def residuals(unknowns):
        # The worst of five strikes shows about one error even where there is no bias.
        expected = np.hypot(law_at(unknowns).typical(data.features), data.errors * 2**0.5)
        return np.log(np.hypot(data.sizes, data.errors) / expected)

    with np.errstate(all="ignore"):  # a trial power may be negative where a factor is zero
        found = law_at(optimize.least_squares(residuals, [-2, 0, *np.ones(len(names))]).x)
    law = replace(
        found,
        scale=two_digits(found.scale),
        powers={name: round(float(power), 2) for name, power in found.powers.items()},
        per_defect=two_digits(found.per_defect) if has_defect else 0,
        largest={n: two_digits(data.features.factors[n].max(), np.floor) for n in limited},
    )
    needed = np.max(data.least_sizes / (law.typical(data.features) + 1e-300))
    return replace(law, safety=two_digits(max(needed, 1), np.ceil))


def main():
    for name, study in STUDIES.items():
        seeds = np.arange(study.models)
        held_out = seeds >= 0.75 * study.models
        print(f"  {name}: {fit(measure(study, seeds[~held_out]), study.law.largest)}")

        others = measure(study, seeds[held_out])
        misses = others.least_sizes / (study.law.cautious(others.features) + 1e-300)
        count = others.could_be_chosen.sum()
        report(f"  of {count} other models, those that the law understates", sum(misses > 1))
        report("  the worst: its bias less three errors, over the estimate", misses.max())
