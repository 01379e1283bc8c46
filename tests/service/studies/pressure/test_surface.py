import numpy as np
import pytest

from pumpwright.studies.pressure.surface import Surface, central_composite, fit_of, terms


def test_four_factors_take_the_papers_levels():
    levels = central_composite(4)
    assert len(np.unique(levels, axis=0)) == len(levels) == 16 + 8 + 1
    assert np.unique(levels) == pytest.approx([-2, -1, 0, 1, 2])


@pytest.mark.parametrize("factors", range(1, 9))
def test_a_second_order_response_is_recovered(factors):
    levels = central_composite(factors)
    wanted = np.random.default_rng(0).normal(size=len(terms(factors)))
    response = [
        sum(c * np.prod([run[i] for i in t]) for c, t in zip(wanted, terms(factors), strict=True))
        for run in levels
    ]
    surface = Surface.fitted(levels, np.array(response))
    assert surface.coefficients == pytest.approx(wanted)
    assert fit_of(surface, levels, np.array(response)).predicted_r2 == pytest.approx(1)


def test_the_predicted_fit_is_that_of_leaving_each_run_out():
    levels = central_composite(3)
    response = np.abs(levels[:, 0]) + levels[:, 1] ** 3
    errors = [
        response[i] - Surface.fitted(np.delete(levels, i, 0), np.delete(response, i))(levels[i])
        for i in np.flatnonzero(levels.any(axis=1))
    ]
    fit = fit_of(Surface.fitted(levels, response), levels, response)
    assert fit.predicted_r2 == pytest.approx(1 - np.mean(np.square(errors)) / response.var())
    assert fit.predicted_r2 < fit.adjusted_r2 < fit.r2 < 1
