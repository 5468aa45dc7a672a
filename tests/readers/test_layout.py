import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from cofar_io.errors import InputError
from cofar_io.readers.common import layout
from cofar_io.readers.common.layout import Layout
from tests.readers.samples import RECORDS, interleaved

NAMES = ["receiver", "pulse", "sample", "iq"]
records = st.tuples(*[st.integers(1, 5)] * 3).map(
    lambda s: np.arange(np.prod(s)).reshape(s) * (1 - 2j)
)


def arranged(stored, **keys):
    described = Layout(**keys)
    return layout.combine(
        layout.arrange(layout.shaped((stored,), described), described.axes, described), 0
    )[0][0]


@given(records, st.permutations(range(4)), st.booleans())
def test_any_axis_order_comes_back(values, order, flattened):
    stored = interleaved(values, "f8").transpose(order)
    shape = {"shape": [-1, *stored.shape[1:]]} if flattened else {}
    result = arranged(
        stored.ravel() if flattened else stored, axes=[NAMES[i] for i in order], **shape
    )
    assert_array_equal(result, values)


@given(records)
def test_the_papers_stacked_matrix(values):
    stacked = np.vstack([receiver.T for receiver in values])
    assert_array_equal(arranged(stacked, axes=["stacked", "pulse"], receivers=len(values)), values)


@given(records, st.integers(0, 4), st.data())
def test_streams_are_cut_and_spans_selected(values, offset, data):
    _, pulses, period = values.shape
    stream = np.pad(values.reshape(len(values), -1), ((0, 0), (offset, period - 1)))
    spans = [
        sorted(data.draw(st.sets(st.integers(0, n), min_size=2, max_size=2)))
        for n in (pulses, period)
    ]
    result = arranged(
        stream.T,
        axes=["sample", "receiver"],
        pri_samples=period,
        offset_samples=offset,
        pulses=spans[0],
        samples=spans[1],
    )
    assert_array_equal(result, values[:, slice(*spans[0]), slice(*spans[1])])


@given(
    records,
    st.lists(st.sampled_from([*NAMES, "stacked"]), min_size=1, max_size=4, unique=True),
    st.none() | st.lists(st.sampled_from([-1, 1, 2, 3]), min_size=1, max_size=3),
    st.none() | st.integers(1, 3),
)
def test_a_layout_keeps_every_sample_or_is_refused(values, axes, shape, receivers):
    try:
        result = arranged(values, axes=axes, shape=shape, receivers=receivers)
    except InputError:
        return
    assert_array_equal(np.sort(result.ravel()), values.ravel())


@pytest.mark.parametrize(
    "keys", [{"pulses": [1, 4]}, {"samples": [5, 5]}, {"receivers": 3}, {"pri_samples": 5}], ids=str
)
def test_a_layout_that_does_not_fit_names_its_key(read, keys):
    np.save("a.npy", RECORDS)
    with pytest.raises(InputError, match=f"^received: {next(iter(keys))}"):
        read("a.npy", **keys)


def test_doubtful_readings_carry_a_warning(opened):
    np.save("turned.npy", RECORDS.T)
    np.save("unsigned.npy", abs(RECORDS).astype("u2"))
    assert "last axis is not the longest" in opened("turned.npy").warnings[0]
    assert "zero_level" in opened("unsigned.npy").warnings[0]
    assert not opened("turned.npy", axes=["sample", "pulse", "receiver"]).warnings
