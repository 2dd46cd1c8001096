import argparse
import re
from pathlib import Path

import pytest

from receiver import InputError
from receiver.cli import serve


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser(allow_abbrev=False)
    serve.add_arguments(parser)
    return parser


def test_flags_of_every_kind_come_from_the_environment_unless_given(parser, monkeypatch):
    environment = {"CELL": "a b.toml, c.toml", "BUDGET_MS": "7", "GNURADIO_PUSH": "true", "LIVE_PAGE": "0"}
    for name, text in (environment | {"FALSE_ALARM": "1e-3", "METHOD": ""}).items():
        monkeypatch.setenv(f"GF_RECEIVER_{name}", text)
    args = parser.parse_args([])
    assert args.cell == [Path("a b.toml"), Path("c.toml")]
    assert (args.budget_ms, args.gnuradio_push, args.live_page) == (7, True, False)
    assert (args.false_alarm, args.method) == (1e-3, "bcd")
    args = parser.parse_args(["--cell", "d.toml", "--budget-ms=9", "--live-page"])
    assert (args.cell, args.budget_ms, args.live_page) == ([Path("d.toml")], 9, True)


@pytest.mark.parametrize("name", ["BUDGET_MS", "INPUT_FORMAT", "LIVE_PAGE"])
def test_a_bad_value_names_its_variable(parser, monkeypatch, name):
    monkeypatch.setenv(f"GF_RECEIVER_{name}", "perhaps")
    with pytest.raises(InputError, match=f"GF_RECEIVER_{name}: .*perhaps"):
        parser.parse_args([])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--workers 0", "--workers"),
        ("--samples ipc://a --samples ipc://a", "twice"),
        ("--allowed-keys a", "need --secret-key"),
        ("--secret-key a", "protects nothing"),
        ("--secret-key a --sender-key b --sender-key c", "once for each"),
        ("--gnuradio-push", "--input-format gnuradio"),
        ("--input-format gnuradio --secret-key a --sender-key b", "no CURVE"),
        ("--input-format gnuradio --cell /", "cannot be a folder"),
        ("--input-format gnuradio --first-block auto --gnuradio-first-block 3", "not both"),
        ("--input-format gnuradio --cell b.toml", "one --samples for each --cell"),
    ],
)
def test_flags_that_cannot_work_are_refused(parser, flags, cause):
    with pytest.raises(InputError, match=cause):
        serve.run(parser.parse_args(["--cell", "absent.toml", *flags.split()]))


def test_every_flag_is_documented(parser):
    page = (Path(__file__).parents[2] / "docs" / "configuration.md").read_text()
    flags = set(re.findall(r"--[a-z-]+", parser.format_usage()))
    assert {flag for flag in flags if f"`{flag}" not in page} == set()
