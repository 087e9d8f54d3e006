"""For each heuristic of the projected scheme, a smile that is worse or dearer without it.

Work is counted, and not timed. Each limit lies between the values with and without the heuristics
that its comment names.
"""

import warnings
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from helpers import assert_allclose
from schemes import project

import mvapprox as mv
from mvapprox._finance.bergomi.projected.bands import Band
from mvapprox._finance.bergomi.projected.effort import Target, next_effort, work_per_pair
from mvapprox._finance.bergomi.projected.estimate import Estimate, estimate
from mvapprox._finance.bergomi.projected.partition import partition_for
from mvapprox._finance.bergomi.projected.pricer import Pricer
from mvapprox._finance.bergomi.projected.sampling import PriceTerms, Sampler, digital_shifts

DAY = 1 / 365
LATE = mv.ForwardVariance([0.5, 1], [0, 0.04])
TWO_EVENTS = mv.ForwardVariance(0.3 + DAY * np.arange(5), [0.04, 4, 0.04, 4, 0.04])
RISING_FAST = mv.ForwardVariance([0.06, 0.07, 0.075, 0.078, 0.08], [0.01, 0.04, 0.16, 0.64, 4])


class Case(NamedTuple):
    H: float
    eta: float
    rho: float
    xi: float | mv.ForwardVariance
    T: float
    deviations: tuple[float, float]  # the range of the strikes
    tol: float | None = 1e-2  # so loose that one round is usually enough

    @property
    def model(self):
        return mv.RoughBergomi(H=self.H, eta=self.eta, rho=self.rho, xi=self.xi)

    @property
    def k(self):
        deviation = np.sqrt(self.xi * self.T) if np.isscalar(self.xi) else 0.2
        return deviation * np.linspace(*self.deviations, 401)


class Outcome(NamedTuple):
    smile: mv.Smile
    work: float  # in millions

    @property
    def error(self):
        return np.nanmax(self.smile.errors)

    @property
    def blanks(self):
        return np.isnan(self.smile.implied_vols).sum()

    @property
    def roughness(self):
        return np.nanmax(np.abs(np.diff(self.smile.implied_vols, 3)))


@cache
def outcome(case, seed=0):
    work = []
    usual = Sampler.price_terms

    def counted(self, k, points, shifts):
        work.append(points * len(shifts) * work_per_pair(self.scheme.steps, len(k)))
        return usual(self, k, points, shifts)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(Sampler, "price_terms", counted)
        smile = case.model.smile(case.k, case.T, tol=case.tol, seed=seed)
    return Outcome(smile, sum(work) / 1e6)


TIGHT = Case(0.12, 1.3, -0.7, 0.04, 1, (-2, 1), tol=5e-5)
PAPER = Case(0.07, 1.9, -0.9, 0.055, 0.9, (-1.8, 0.9), tol=5e-4)
FAR_CALLS = Case(0.07, 1.9, -0.9, 0.055, 0.02, (3, 8))
RIGHT_SKEW = Case(0.2, 0.8, 0.3, 0.04, 0.5, (1, 6))
LOWER_BOUND = Case(0.47, 2, 1, 0.066, 3.9, (-2, 0))
NEAR_LOWER_BOUND = Case(0.09, 1.1, 0.95, 0.04, 1, (-4, 0))
HUGE_VARIANCE = Case(0.1, 0.5, -0.5, 40, 10, (-2.4, 2.4))
EVENTS = Case(0.1, 1.9, -0.7, TWO_EVENTS, 1, (-1, 0.1), tol=None)


def first_round(model, band, tol=2e-4):
    """One band's smile at T = 1, with no budget for a second round."""
    target = replace(Target.best_effort(tol), budget=1)
    with np.errstate(all="ignore"):
        return Pricer(model, 1.0, None, target, np.random.SeedSequence(0))._smile(band)


def simulated_rounds(noise, bias, target=None, spent=0):
    """Of one strike whose first round has these errors, in units of the allowed one."""
    target = target or Target.required(2e-4)
    first = target.first_effort(32)
    rounds = [first]
    while True:
        effort = rounds[-1]
        one = np.ones(1)
        its_noise = one * noise * (first.pairs / effort.pairs) ** 0.45  # a little below 1/2
        its_bias = one * bias * (first.steps / effort.steps)
        found = Estimate(one, one, its_noise, its_bias, 0.8 * its_bias, one, one)
        following = next_effort(effort, found, one, target, spent)
        if following is None:
            return rounds, (its_noise + its_bias).item()
        rounds.append(following)


def test_a_missed_strike_gets_rounds_until_it_is_met_and_few_of_them():
    for noise, bias in [(0.25, 0.8), (1.2, 0), (2, 0.3), (1, 1.2)]:
        rounds, error = simulated_rounds(noise, bias)
        assert error <= 1 and len(rounds) <= 3, (noise, bias)
    assert len(simulated_rounds(noise=1.2, bias=0)[0]) == 2  # as the round is a little too large


def test_steps_come_before_paths_that_they_would_discard():
    first, second, *_ = simulated_rounds(noise=1, bias=1)[0]
    assert second.steps == 2 * first.steps and second.pairs < 5 * first.pairs


def test_paths_are_not_spent_in_vain():
    assert len(simulated_rounds(noise=1000, bias=0)[0]) == 1  # far beyond the budget
    assert simulated_rounds(noise=1, bias=100)[0][-1].pairs == 24 * 512  # the bias has to stay

    first, second, *_ = simulated_rounds(noise=10, bias=0)[0]
    assert second.pairs < 9 * first.pairs  # a first round's noise is itself noisy
    assert second.points > first.points  # Sobol points gain more than copies


def test_a_change_that_passes_through_zero_does_not_hide_the_bias():
    equal_grids = PriceTerms(np.ones((24, 2, 1)), np.zeros((24, 2, 1)))
    assert estimate(equal_grids, np.zeros(1), earlier_change=np.array([0.01])).bias > 0.001


def test_a_calibration_pays_less_for_a_loose_price():
    loose, usual = (Target.best_effort(tol).first_effort(32).pairs for tol in (1e-3, 2e-4))
    assert loose < usual / 2


def test_dozens_of_events_leave_a_scheme_of_bounded_size():
    ends = np.arange(1, 201) / 200
    curve = mv.ForwardVariance(ends, np.where(np.arange(200) % 5 == 3, 4, 0.01))
    jagged = mv.ForwardVariance(ends**4, curve.values / ends**3 / 1e5 + 1e-9)
    for xi in (curve, jagged):
        assert len(partition_for(EVENTS._replace(xi=xi).model, 1)) <= 128


def test_the_first_normal_follows_the_curve():
    """On equal cells, as in a calibration. The spot then depends on few normals."""
    scheme = project(Case(0.1, 0.3, -0.9, LATE, 1, (0, 0)).model, 1, 32, None)
    shifts = digital_shifts(np.random.default_rng(0), 64, 32)
    prices = Sampler.plain(scheme, -1.0).price_terms(np.zeros(1), 512, shifts).black[:, 0]
    assert prices.std() / prices.mean() < 8e-4  # 6.6e-4


def test_knots_follow_the_typical_deviation():
    """Spaced by √∫ξ they leave 1e-4, and evenly spaced 5e-4."""
    model = PAPER._replace(eta=4).model
    smile = first_round(model, Band(0, 0.055**0.5, model.rho), tol=1e-2)
    assert smile.interpolation_errors(np.linspace(-0.3, 0.1, 99)).max() < 2e-5


def test_a_corner_gets_more_knots():
    model = mv.RoughBergomi(H=0.35, eta=3.9, rho=-1, xi=0.04)
    k = np.linspace(-0.19, 0.03, 99)
    coarse, fine = (first_round(model, Band(0, 0.2, -1), tol) for tol in (1, 2e-4))
    assert (
        np.nanmax(fine.interpolation_errors(k)) < 5e-5 < np.nanmax(coarse.interpolation_errors(k))
    )


def test_the_error_includes_the_splines():
    smile = first_round(
        mv.RoughBergomi(H=0.44, eta=2.65, rho=-1, xi=0.004), Band(0, 0.004**0.5, -1), 1
    )
    k = np.linspace(-0.2, 0.03, 200)
    at_knots = smile.total_vols(smile.sample.k).bias
    assert np.nanmax(smile.total_vols(k).bias / np.interp(k, smile.sample.k, at_knots)) > 1.5


def test_far_strikes_of_black_and_scholes_are_right_or_blank():
    """Below a price of 1e-135, the compiled Black formula has no density."""
    smile = outcome(Case(0.1, 0, 0, 0.04, 1, (15, 45))).smile
    assert np.nanmax(np.abs(smile.implied_vols - 0.2)) < 1e-6
    assert smile.calls[np.isfinite(smile.implied_vols)].min() > 1e-100  # the stated limit


def test_bands_beyond_the_largest_strike_do_not_overflow():
    smile = outcome(Case(0.1, 0, -0.5, 100, 1000, (-0.15, 0.15))).smile
    assert_allclose(smile.calls, 1, atol=1e-6)


def test_a_curve_may_start_at_zero_and_the_left_tail_is_one_band():
    assert outcome(Case(0.1, 1, -0.7, LATE, 1, (-1, 0.1))).work < 1.5  # 1.0, or 3 with a thin tail


def test_a_tight_tol_is_cheap():
    """11 million. It is 1.9 to 230 times that without any one part of the importance sampling,
    the larger first round, or the relaxed edges of the bands."""
    assert outcome(TIGHT).work < 16


def test_noise_does_not_ask_for_steps():
    """The two grids differ by noise alone, and in this sample by one standard error."""
    noise = 0.01 * np.resize([1, -1], 24) + 0.01 / 23**0.5
    blacks = np.stack([np.ones(24), 1 + noise], axis=1)[..., None]
    found = estimate(PriceTerms(blacks, 0 * blacks), np.zeros(1), np.zeros(1))
    target = Target.required(2e-4)
    assert next_effort(target.first_effort(32), found, found.bias, target, spent=0).steps == 32


def test_a_promised_tol_holds_where_bands_overlap():
    assert outcome(PAPER._replace(tol=4e-4), seed=2).error < 4e-4  # or 4.3e-4


def test_bands_are_blended_smoothly_and_by_their_precision():
    assert outcome(LOWER_BOUND).roughness < 2.5e-5  # 1.3e-5; 3 to 57 times that without
    assert outcome(NEAR_LOWER_BOUND).roughness < 2e-7  # 8e-8; 16 times that with no taper


def test_the_correction_keeps_a_far_call_positive_but_cannot_stand_for_its_price():
    assert 250 < outcome(FAR_CALLS).blanks < 340  # 297; 380 if linear, and under 10 without limit


def test_with_a_positive_rho_calls_come_from_the_better_of_two_samples():
    assert outcome(RIGHT_SKEW).error < 3.1e-5  # 2.7e-5; 3.5e-5 always direct, 5e-3 always by parity

    # Here the direct calls miss their tail. The paper's scheme agrees with parity to 0.002.
    case = Case(0.41, 1.6, 0.5, 0.04, 3, (0, 4))
    by_steps = case.model.smile(case.k[::50], 3, steps=200, paths=200_000, seed=0)
    assert_allclose(outcome(case).smile.implied_vols[::50], by_steps.implied_vols, atol=0.0025)


def test_an_event_gets_cells_and_moments_of_its_own():
    assert outcome(EVENTS).work < 28  # 18, or 42 on equal cells
    assert outcome(Case(0.1, 1.9, -0.9, RISING_FAST, 0.08, (-1, 1), None)).work < 75  # 51, or 112


def test_the_most_steps_grow_with_the_cells():
    with_events = Target.best_effort().on_cells(64)
    first = with_events.first_effort(128)
    found = Estimate(*np.ones((2, 1)), np.zeros(1), *np.full((4, 1), 2.0))
    assert next_effort(first, found, np.ones(1), with_events, spent=0).steps == 256


@pytest.mark.slow
def test_prices_next_to_their_upper_bound():
    found = outcome(HUGE_VARIANCE)
    assert found.blanks < 120  # 95; 144 or more if noisy or impossible prices count as knots
    assert np.nanmax(found.smile.errors / found.smile.implied_vols) < 0.1
    assert found.roughness < 0.02  # 0.01, or 0.03 if the importance sampling is not smoothed
