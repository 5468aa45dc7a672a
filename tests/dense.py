"""Textbook formulas on explicit matrices. They share no code with the estimator."""

import numpy as np


def delays_of(window, samples, length):
    first = 1 - length if window == "truncated" else 0
    return np.arange(first, samples - length + 1 if window == "full" else samples)


def dictionary(waveforms, samples, window):
    """(P, N·R) matrix whose column n·R + r is waveform n at delay r."""
    length = waveforms.shape[1]
    index = np.arange(samples)[:, None] - delays_of(window, samples, length)
    inside = (index >= 0) & (index < length)
    return np.hstack([np.where(inside, x[index.clip(0, length - 1)], 0) for x in waveforms])


def posterior(received, waveforms, prior_variance, noise, window="full", colour=None):
    """Mean (N, M, K, R), variance (N, M, R) and log evidence under independent pulses."""
    receivers, pulses, samples = received.shape
    matrix = dictionary(waveforms, samples, window)
    colour = np.eye(samples) if colour is None else colour
    means, variances, evidence = [], [], 0.0
    for m, level in enumerate(np.broadcast_to(noise, receivers)):
        psi = prior_variance[:, m].ravel()
        covariance = (matrix * psi) @ matrix.conj().T + level * colour
        gain = np.linalg.solve(covariance, matrix * psi).conj().T
        means.append((gain @ received[m].T).reshape(len(waveforms), -1, pulses))
        variances.append(
            (psi - np.einsum("ip,pi->i", gain, matrix * psi).real).reshape(len(waveforms), -1)
        )
        evidence -= pulses * np.linalg.slogdet(np.pi * covariance)[1]
        evidence -= np.vdot(received[m].T, np.linalg.solve(covariance, received[m].T)).real
    return np.stack(means, 1).swapaxes(2, 3), np.stack(variances, 1), evidence


def correlated_posterior(received, waveforms, prior_variance, noise, pulse_covariance):
    """Mean and total variance under the prior B ⊗ Ψ, with all pulses stacked."""
    receivers, pulses, samples = received.shape
    matrix = np.kron(np.eye(pulses), dictionary(waveforms, samples, "full"))
    means, total = [], 0.0
    for m in range(receivers):
        prior = np.kron(pulse_covariance, np.diag(prior_variance[:, m].ravel()))
        seen = matrix @ prior
        gain = np.linalg.solve(seen @ matrix.conj().T + noise * np.eye(len(matrix)), seen).conj().T
        means.append((gain @ received[m].ravel()).reshape(pulses, len(waveforms), -1))
        total += (np.trace(prior) - np.sum(gain * seen.T)).real
    return np.stack(means).transpose(2, 0, 1, 3), total


def oracle(scene):
    return posterior(
        scene.received, scene.waveforms, scene.prior_variance, scene.noise_variance, scene.window
    )[0]


def excess_db(scene, ccir):
    return scene.nmse_db(ccir) - scene.nmse_db(oracle(scene))


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def relative_error(value, reference):
    return np.linalg.norm(value - reference) / np.linalg.norm(reference)
