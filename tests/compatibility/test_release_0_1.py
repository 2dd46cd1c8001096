"""A program written against the first release still runs. `surface.py` made the record from that release."""

import json
import runpy
from pathlib import Path

import pytest

import receiver.cli
import sim_devices.cli
from tests.compatibility import surface

RELEASED = json.loads(Path(__file__).with_name("release_0_1.json").read_text())
# At 0.1, zeta hid shadowed devices and left their signal to pass for others. A zeta that is given still holds.
CORRECTED_DEFAULTS = {"zeta": "None"}


def test_every_flag_is_taken_as_it_was_and_no_new_one_is_required():
    now = surface.flags()
    assert not RELEASED["flags"].keys() - now.keys()
    for flag, (takes_value, required, default, choices) in RELEASED["flags"].items():
        assert now[flag][0] == takes_value and now[flag][1] <= required and now[flag][2] == default, flag
        assert now[flag][3] is None or (choices and set(choices) <= set(now[flag][3])), flag
    commands = {flag.rpartition(" ")[0] for flag in RELEASED["flags"]}
    new = [flag for flag in now.keys() - RELEASED["flags"].keys() if flag.rpartition(" ")[0] in commands]
    assert not [flag for flag in new if now[flag][1]]


@pytest.mark.parametrize("program", [receiver.cli, sim_devices.cli])
def test_the_only_flag_that_could_be_shortened_still_can(program, capsys):
    with pytest.raises(SystemExit) as ended:
        program.main(["--v"])
    assert ended.value.code == 0 and capsys.readouterr().out.startswith("gf-")


def test_every_call_still_binds_to_the_same_parameters():
    now = surface.signatures()
    for name, released in RELEASED["signatures"].items():
        current = {one.lstrip("*").partition("=")[0]: (index, one) for index, one in enumerate(now[name])}
        for position, parameter in enumerate(released):
            key, _, default = parameter.lstrip("*").partition("=")
            index, one = current.pop(key)
            assert parameter[0] == "*" or (index == position and one[0] != "*"), f"{name}: {key} has moved"
            default = CORRECTED_DEFAULTS.get(key, default)
            assert not default or one.partition("=")[2] == default, f"{name}: the default of {key}"
        assert all("=" in one for _, one in current.values()), f"{name} has a new required parameter"


def test_every_field_and_property_is_there():
    now = surface.attributes()
    for name, released in RELEASED["attributes"].items():
        assert not set(released) - set(now[name]), name


def test_the_daemon_keeps_its_message_keys_metrics_and_routes(tmp_path):
    for part, now in surface.service(tmp_path).items():
        assert not set(RELEASED[part]) - set(now), part


def test_a_script_for_the_first_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).with_name("program_0_1.py")))
