"""What a field of a scenario may hold. Its flag, its check and its sweep are all made from that."""

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from receiver import InputError

_MAX_DB = 200.0  # keeps every amplitude inside float32


@dataclass(frozen=True)
class Parameter:
    kind: type
    help: str
    low: float = -_MAX_DB
    high: float = _MAX_DB
    choices: tuple[str, ...] = ()

    def read(self, text: str) -> Any:
        """A value as the user typed it; a choice may be in either letter case."""
        return next((choice for choice in self.choices if choice.lower() == text.lower()), None) or self.kind(
            text
        )

    def check(self, name: str, value: Any) -> None:
        if self.kind is str:
            if value not in self.choices:
                raise InputError(f"{flag(name)} must be {' or '.join(self.choices)}, not {value!r}")
        elif self.kind is not bool:
            whole = self.kind is int
            numeric = issubclass(type(value), Integral if whole else Real)
            if not (numeric and self.low <= value <= self.high):
                noun = "a whole number" if whole else "a number"
                raise InputError(f"{flag(name)} must be {noun} from {self.low} to {self.high}, not {value!r}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parameter(default: Any, *spec: Any, choices: tuple[str, ...] = ()) -> Any:
    """A dataclass field. One whose default is None may be None."""
    return field(default=default, metadata={"parameter": Parameter(*spec, choices=choices)})  # type: ignore[misc]


def parameters_of(scenario_class: Any) -> dict[str, Parameter]:
    return {each.name: each.metadata["parameter"] for each in fields(scenario_class)}


def check_parameters(scenario: Any) -> None:
    for each in fields(scenario):
        value = getattr(scenario, each.name)
        if value is not None or each.default is not None:
            each.metadata["parameter"].check(each.name, value)
