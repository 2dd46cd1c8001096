"""What `gf-receiver serve` was asked to do."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from receiver.frontend.options import StreamOptions


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/configuration.md describes each field under its flag."""

    cell_files: list[Path]  # files, and folders of them
    samples: list[str]
    publish: str
    http_address: str
    live_page: bool

    method: str
    tuning: dict[str, Any]
    budget_s: float
    burst_s: float
    workers: int
    reorder_s: float
    silence_s: float

    gnuradio: bool
    gnuradio_push: bool
    gnuradio_pass_tags: bool
    stream: StreamOptions

    secret_key: Path | None
    allowed_keys: list[Path]
    sender_keys: list[Path]
