"""`make fuzz` is not part of CI, so this keeps its targets in step with the parsers."""

import pytest

from fuzz import targets


@pytest.mark.parametrize("name", targets.TARGETS)
def test_every_seed_is_an_input_that_its_parser_accepts(name, tmp_path, monkeypatch):
    if name != "gnuradio":  # which feeds each input both with and without tags, so one is refused
        monkeypatch.setattr(targets, "suppress", lambda *_: targets.ExitStack())
    target = targets.TARGETS[name]
    for seed in target.seeds:
        target.feed(seed, tmp_path)
