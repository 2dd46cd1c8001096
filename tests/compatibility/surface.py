"""What a program can rely on in the release that Python imports: flags, names, messages, metrics and routes.

A release's record is made from its own source, and never edited afterwards:

    PYTHONPATH=RELEASE python tests/compatibility/surface.py > tests/compatibility/release_0_1.json

So this file uses nothing but what the first release has.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import sys
import tempfile
import urllib.request
from contextlib import suppress
from pathlib import Path
from unittest import mock

import msgpack
import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

NAMES = {
    "receiver": ["Cell", "Detector", "InputError", "Result", "solve_group_lasso"],
    "receiver.cell": ["Cell"],
    "receiver.detection": ["Detector", "Result", "solve_group_lasso"],
    "receiver.client": ["Detection", "Frame", "Subscriber"],
    "sim_devices.fleet": ["Fleet"],
}
ROUTES = ["/", "/healthz", "/readyz", "/metrics", "/live.json"]


def parser_of(package, command):
    """The parser of one command, caught as the program is about to use it."""
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        suppress(SystemExit),
    ):
        importlib.import_module(package).main([command])
    return parse.call_args.args[0]._subparsers._group_actions[0].choices[command]


def flags():
    """For each flag: whether it takes a value, is required, its default, and its choices."""
    found = {}
    for package in ("receiver.cli", "sim_devices.cli"):
        for command in importlib.import_module(package).COMMANDS:
            for action in parser_of(package, command)._actions:
                for flag in action.option_strings:
                    choices = action.choices and sorted(map(str, action.choices))
                    found[f"{package} {command} {flag}"] = [
                        action.nargs != 0,
                        action.required,
                        str(action.default),
                        choices,
                    ]
    return found


def signatures():
    """For each function, class and method, its parameters as `name`, `name=default` or with `*` if keyword-only."""
    found = {}
    for name, thing in _public():
        members = (
            inspect.getmembers(thing, callable)
            if dataclasses.is_dataclass(thing) or "__init__" in vars(thing)
            else []
        )
        for full, function in [
            (name, thing),
            *((f"{name}.{key}", one) for key, one in members if key[0] != "_"),
        ]:
            with suppress(ValueError):  # an exception class has no signature
                found[full] = [
                    "*" * (one.kind == one.KEYWORD_ONLY)
                    + one.name
                    + f"={one.default!r}" * (one.default is not one.empty)
                    for one in inspect.signature(function).parameters.values()
                ]
    return found


def attributes():
    return {
        name: sorted(key for key in {*dir(thing), *thing.__dataclass_fields__} if key[0] != "_")
        for name, thing in _public()
        if dataclasses.is_dataclass(thing)
    }


def _public():
    for module, names in NAMES.items():
        for name in names:
            yield f"{module}.{name}", getattr(importlib.import_module(module), name)


def keys_of(value, prefix=""):
    """The path and the type of every value in a map."""
    if isinstance(value, dict):
        return {path for key, inner in value.items() for path in keys_of(inner, f"{prefix}.{key}")}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return keys_of(value[0], f"{prefix}[]")
    return {f"{prefix}: {type(value).__name__}"}


def service(folder):
    """Run a daemon, and be its sender, its subscriber and its scraper, with nothing from this project."""
    from receiver import Cell
    from tests.support.daemon import Daemon
    from tests.support.processes import wait_until

    rng = np.random.default_rng(0)
    preambles = np.exp(2j * np.pi * rng.random((20, 16)))
    Cell(preambles=preambles, antennas=8, max_delay=2, id="north").save(folder / "cell.toml")
    window = rng.standard_normal((18, 8, 2)) @ [1, 1j]
    window[1:17] += 20 * np.outer(preambles[7], np.exp(2j * np.pi * rng.random(8)))
    body = {"v": 1, "stream": 5, "antennas": 8, "iq": window.astype("<c8").tobytes(), "sent_ns": 1}
    with Daemon("--cell", folder / "cell.toml") as daemon, zmq.Context() as context:
        context.linger = 0
        with context.socket(zmq.PUB) as samples, context.socket(zmq.SUB) as detections:
            samples.bind(daemon.samples)
            detections.connect(daemon.publish)
            detections.subscribe(b"detections/north/")
            daemon.ready()
            starts = iter(range(0, 2**30, 18))

            def exchange():
                samples.send_multipart([b"samples/north/", msgpack.packb(body | {"start": next(starts)})])
                return detections.poll(100) and detections.recv_multipart()

            topic, payload = wait_until(exchange, "a detection")
        wait_until(lambda: json.loads(daemon.get("/live.json")[1])["cells"][0]["latest"], "the live view")
        opener, replies = urllib.request.build_opener(urllib.request.ProxyHandler({})), {}
        for route in ROUTES:
            with opener.open(daemon.url + route) as reply:
                replies[route] = reply.headers.get_content_type(), reply.read().decode()
    message = msgpack.unpackb(payload)
    found = [(one["device"], one["delay"], len(one["channel"])) for one in message["detections"]]
    return {
        "message": sorted(
            [f"{topic.decode()} v{message['v']} {message['status']} {found}", *keys_of(message)]
        ),
        "routes": [f"{route} {kind}" for route, (kind, _) in replies.items()],
        "live": sorted({key.partition(":")[0] for key in keys_of(json.loads(replies["/live.json"][1]))}),
        "metrics": sorted(
            f"{family.type} {sample.name} {sorted((sample.labels | _anywhere(sample.labels)).items())}"
            for family in text_string_to_metric_families(replies["/metrics"][1])
            for sample in family.samples
            if sample.name.startswith("receiver_")
            and not ("le" in sample.labels and "stage" in sample.labels)
        ),
    }


def _anywhere(labels):
    return {"endpoint": "ENDPOINT"} if "endpoint" in labels else {}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record = {
            "flags": flags(),
            "signatures": signatures(),
            "attributes": attributes(),
            **service(Path(temporary)),
        }
    sections = (
        f"{json.dumps(name)}: "
        + ("{\n%s\n}" if isinstance(entries, dict) else "[\n%s\n]")
        % ",\n".join(
            f"  {json.dumps(key)}" + (f": {json.dumps(entries[key])}" if isinstance(entries, dict) else "")
            for key in entries
        )
        for name, entries in record.items()
    )
    sys.stdout.write("{\n" + ",\n".join(sections) + "\n}\n")
