"""Settings, read from environment variables that begin STRIKEGRID_."""

import re
from functools import cached_property
from typing import Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from schemas.base import AnyCase
from schemas.limits import MAX_SECONDS

MEGABYTE = 10**6
DAY = 86_400
KEYS_TO_FILL = 4  # the store, at their default quota
ROOT_PATH = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*")


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


class Settings(BaseSettings):
    """What an operator may set, from STRIKEGRID_ variables."""

    model_config = SettingsConfigDict(env_prefix="STRIKEGRID_", env_ignore_empty=True, use_attribute_docstrings=True)

    redis_url: SecretStr = SecretStr("")
    """The store of a cluster: redis://, rediss://, unix:// or redis+sentinel://."""
    api_keys: SecretStr = SecretStr("")
    """Comma-separated. If set, `/v1` needs one as a bearer token."""
    cors_origins: str = ""
    """Comma-separated origins whose pages may call the API."""
    root_path: str = ""
    """The prefix under which a proxy serves it, such as /pricing."""
    access_log: bool = False
    """Log a line for each request."""
    stall_seconds: float = Field(default=30, gt=0)
    """How long a client may leave a request unfinished, or a reply unread."""
    log_level: AnyCase[Literal["info", "warning", "error"]] = "info"
    """At `info`, each job logs a line as it ends."""
    threads: int = Field(default=1, ge=1)
    """Threads in each worker process."""
    job_memory_mb: int = Field(default=2000, ge=16)
    """The memory that one job's grids may take."""
    max_seconds: float = Field(default=600, gt=0, le=MAX_SECONDS)
    """The largest budget that a request may ask for."""
    max_requests_per_minute: int = Field(default=60_000, ge=1)
    """For each key. With no keys it applies only if it is set."""
    max_open_jobs: int = Field(default=10_000, ge=1)
    """Queued or running, for each key."""
    max_open_streams: int = Field(default=2000, ge=1)
    """Event streams, for each key."""
    job_retention_seconds: int = Field(default=DAY, ge=1)
    """How long a job and its result are kept after it ends."""
    surface_retention_seconds: int = Field(default=7 * DAY, ge=1)
    """How long a value surface is kept."""
    book_history_length: int = Field(default=10_000, ge=1)
    """The valuations kept for each book."""
    cache_retention_seconds: int = Field(default=DAY, ge=0)
    """How long a result answers identical requests."""
    cache_mb: int = Field(default=32, ge=0)
    """The cache's size; the oldest results go first."""
    store_mb: int = Field(default=4000, ge=8)
    """The memory of the store that `serve` runs."""
    store_mb_per_key: int | None = Field(default=None, ge=1)
    """What one key may store. Left out: a quarter of `store_mb`, or with no keys no limit."""

    @field_validator("root_path")
    @classmethod
    def _check_root_path(cls, path: str) -> str:
        path = f"/{path.strip('/')}".rstrip("/")
        if not ROOT_PATH.fullmatch(path):
            raise ValueError("should be a path such as /pricing, of letters, digits and . _ ~ -")
        return path

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: SecretStr) -> SecretStr:
        if keys.get_secret_value() and not _entries(keys.get_secret_value()):
            raise ValueError("is set, but holds no key")
        return keys

    @property
    def keys(self) -> list[str]:
        return _entries(self.api_keys.get_secret_value())

    @property
    def origins(self) -> list[str]:
        return [origin.rstrip("/") for origin in _entries(self.cors_origins)]

    @property
    def job_memory(self) -> int:
        return self.job_memory_mb * MEGABYTE

    @cached_property
    def quota(self) -> int | None:
        """The bytes that one key may store, if there is a limit."""
        if self.store_mb_per_key:
            return self.store_mb_per_key * MEGABYTE
        return self.store_mb * MEGABYTE // KEYS_TO_FILL if self.keys else None
