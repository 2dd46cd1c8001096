from pathlib import Path

import numpy as np
import pytest

from receiver import InputError
from receiver.tables.datatypes import DATATYPES, datatype_named, datatype_of_suffix
from tests.recordings.writers import counts, encode


@pytest.mark.parametrize("name", DATATYPES)
def test_small_counts_survive_every_type(name):
    samples = counts(50, 3)
    assert DATATYPES[name].encode(samples) == encode(samples, name)
    assert np.array_equal(DATATYPES[name].decode(encode(samples, name), 3), samples)


@pytest.mark.parametrize("name", ["ci8", "cu8"])
def test_integers_clip_and_do_not_wrap(name):
    datatype = DATATYPES[name]
    assert datatype.decode(datatype.encode(np.array([300 - 300j, 1.6]))).tolist() == [[127 - 128j], [2]]
    assert datatype.full_scale == 127


def test_names_and_suffixes():
    assert datatype_named("SC16") == datatype_of_suffix(Path("a.b.CS16")) == DATATYPES["ci16_le"]
    assert datatype_of_suffix(Path("a.dat")) is None
    with pytest.raises(InputError, match="is real"):
        datatype_named("ri16_le")
    with pytest.raises(InputError, match="one of cf32_le"):
        datatype_named("short")
