"""Settings, read from environment variables that begin STRIKEGRID_."""

from pydantic import Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from schemas.limits import MAX_SECONDS

MEGABYTE = 10**6
DAY = 86_400


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STRIKEGRID_", env_ignore_empty=True, use_attribute_docstrings=True)

    redis_url: SecretStr = SecretStr("")
    """The store of a cluster: redis://, rediss:// or unix://."""
    threads: int = Field(default=1, ge=1)
    """Threads in each worker process."""
    job_memory_mb: int = Field(default=2000, ge=16)
    """The memory that one job's grids may take."""
    max_seconds: float = Field(default=600, gt=0, le=MAX_SECONDS)
    """The largest budget that a request may ask for."""
    job_retention_seconds: int = Field(default=DAY, ge=1)
    """How long a job and its result are kept after it ends."""
    surface_retention_seconds: int = Field(default=7 * DAY, ge=1)
    """How long a value surface is kept."""
    cache_retention_seconds: int = Field(default=DAY, ge=0)
    """How long a result answers identical requests."""
    cache_mb: int = Field(default=32, ge=0)
    """The cache's size; the oldest results go first."""

    @property
    def job_memory(self) -> int:
        return self.job_memory_mb * MEGABYTE
