"""A comparison is only worth something if the baselines are right."""

from itertools import islice

import numpy as np
import pytest

from benchmarks import baselines
from tests import dense
from tests.scenes import small

SCENE = small(range_bins=60, waveform_length=16, occupancy=0.2)
MATRIX = dense.dictionary(SCENE.waveforms, 75, "full")
DATA = SCENE.received.reshape(-1, 75).T


def after(estimates, steps):
    return list(islice(estimates, steps))[-1]


def as_ccir(rows):
    return rows.reshape(2, 60, 2, 16).transpose(0, 2, 3, 1)


def test_the_oracle_and_ridge_are_posterior_means():
    assert dense.relative_error(next(baselines.oracle(SCENE)), dense.oracle(SCENE)) < 1e-9
    flat = np.full_like(SCENE.prior_variance, SCENE.prior_variance.mean())
    mean = dense.posterior(SCENE.received, SCENE.waveforms, flat, SCENE.noise_variance)[0]
    assert SCENE.nmse_db(next(baselines.ridge(SCENE))) == pytest.approx(
        SCENE.nmse_db(mean), abs=0.3
    )


def test_somp_is_the_textbook_greedy_search():
    chosen, residual = [], DATA
    for _ in range(np.count_nonzero(SCENE.prior_variance[:, 0])):
        chosen.append(np.linalg.norm(MATRIX.conj().T @ residual, axis=1).argmax())
        fitted = np.linalg.lstsq(MATRIX[:, chosen], DATA)[0]
        residual = DATA - MATRIX[:, chosen] @ fitted
    rows = np.zeros((120, 32), complex)
    rows[chosen] = fitted
    assert dense.relative_error(next(baselines.somp(SCENE)), as_ccir(rows)) < 1e-6


@pytest.mark.parametrize("algorithm", [baselines.dense_em, baselines.printed])
def test_both_em_algorithms_reach_the_oracle(algorithm):
    assert dense.excess_db(SCENE, after(algorithm(SCENE, group_length=4), 40)) < 0.3


@pytest.mark.parametrize(
    ("algorithm", "strength"), [(baselines.m_focuss, 1), (baselines.multi_task_lasso, 0.5)]
)
def test_sparse_baselines_beat_ridge(algorithm, strength):
    assert (
        SCENE.nmse_db(after(algorithm(SCENE, strength), 30))
        < SCENE.nmse_db(next(baselines.ridge(SCENE))) - 3
    )
