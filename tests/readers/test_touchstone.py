"""Touchstone files in the forms that the specification allows, and sweeps in CSV."""

from pathlib import Path

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import cofar

HERTZ = np.linspace(2e9, 3e9, 9)
HEAD = ["[Version] 2.0", "# Hz S RI R 50", "[Number of Frequencies] 9"]


def matrices(ports):
    return np.random.default_rng(ports).normal(0, 0.2, (9, ports, ports, 2)) @ [1, 1j]


def saved(name, head, values, tail=(), hertz=HERTZ):
    rows = [
        f"{f} " + " ".join(f"{v.real} {v.imag}" for v in np.ravel(row))
        for f, row in zip(hertz, values, strict=False)
    ]
    Path(name).write_text("\n".join([*head, *rows, *tail]))
    return name


def whole(name, ports):
    names = (f"S{to + 1}{source + 1}" for to, source in np.ndindex(ports, ports))
    sweeps = [cofar.read(name, {"variable": each}).received.ravel() for each in names]
    return np.transpose(sweeps).reshape(-1, ports, ports)


@pytest.mark.parametrize(("ports", "form"), [(1, "ri"), (2, "db"), (3, "ma"), (5, "ri")])
def test_what_scikit_rf_writes_is_read(ports, form):
    network = skrf.Network(f=HERTZ, f_unit="Hz", s=matrices(ports))
    network.write_touchstone("a", form=form)
    assert_allclose(whole(f"a.s{ports}p", ports), matrices(ports), atol=1e-9)


@pytest.mark.parametrize("kind", "zyhg")
def test_other_parameters_are_normalised_in_version_1_and_not_in_version_2(kind):
    s = matrices(2)
    normalised = getattr(skrf.Network(f=HERTZ, f_unit="Hz", s=s, z0=1), kind)
    assert_allclose(whole(saved("a.s2p", [f"# Hz {kind} RI R 75"], normalised.mT), 2), s)
    head = [
        "[Version] 2.0",
        f"# Hz {kind} RI",
        "[Number of Ports] 2",
        "[Two-Port Data Order] 12_21",
    ]
    head += ["[Reference] 25", "75", "[Network Data]"]
    ohmic = getattr(skrf.Network(f=HERTZ, f_unit="Hz", s=s, z0=[25, 75]), kind)
    assert_allclose(whole(saved("b.ts", head, ohmic), 2), s)


@pytest.mark.parametrize(("form", "kept"), [("Lower", np.tril_indices), ("Upper", np.triu_indices)])
def test_a_triangle_stands_for_the_whole_matrix(form, kept):
    s = matrices(3) + matrices(3).mT
    head = [*HEAD, "[Number of Ports] 3", f"[Matrix Format] {form}", "[Begin Information]", "1 2"]
    head += ["[End Information]", "[Network Data]"]
    assert_allclose(whole(saved("a.ts", head, s[:, *kept(3)], ["[End]"]), 3), s)


@pytest.mark.parametrize("line", ["# Hz RI", "# S RI R 50 Hz", "#hz ri r 50 50"])
def test_options_may_be_left_out_or_reordered_and_noise_may_follow(line):
    s, noise = matrices(2), ["2e9 1 0.5 30 0.4", "3e9 1 0.5 30 0.4"]
    assert_allclose(whole(saved("a.s2p", [line], s.mT, noise), 2), s)


def test_a_falling_sweep_is_whole_and_one_frequency_can_be_read():
    s = matrices(2)
    assert_allclose(whole(saved("a.s2p", ["# Hz RI"], s.mT[::-1], hertz=HERTZ[::-1]), 2), s)
    assert_allclose(whole(saved("b.s2p", ["# Hz RI"], s.mT[:1]), 2), s[:1])
    Path("c.csv").write_text("f (MHz),I,Q\n" + "".join(f"{90 - f},1.5,2\n" for f in range(9)))
    assert cofar.read("c.csv").frequency_step_hz == -1e6


def test_a_cut_file_is_refused():
    head = [*HEAD, "[Number of Ports] 1", "[Network Data]"]
    with pytest.raises(ValueError, match="promises 9 frequencies and has 5"):
        cofar.read(saved("a.ts", head, matrices(1)[:5]))
    with pytest.raises(ValueError, match="cut short"):
        cofar.read(saved("b.s2p", ["# Hz RI"], matrices(2)[:5], ["4e9 1 0 1 0"]))


def test_one_even_segment_has_its_own_step_and_no_warning():
    name = saved("a.s1p", ["# GHz RI"], matrices(1), hertz=[1, 2, 3, 4, 6, 8, 10, 12, 14])
    kept = cofar.read(name, {"samples": [3, 9]})
    assert (kept.frequency_step_hz, kept.carrier_hz, kept.warnings) == (2e9, 9e9, ())


def test_a_clean_sweep_draws_no_warning():
    rng = np.random.default_rng(3)
    echoes = np.exp(-2j * np.pi * np.outer(np.arange(201), rng.uniform(0, 0.5, 4))).sum(1)
    noise = rng.normal(0, 0.007, (201, 2)) @ [1, 1j]
    assert cofar.estimate(echoes + noise, signal="frequency").warnings == ()
