"""Settings: flags, then GUARDQ_* variables, then guardq.toml. docs/configuration.md describes each."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import quote

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from guardq.address import connect
from guardq.keys import DEFAULT_NAMESPACE, Keys
from guardq.verdict import TEXT_GUARDS, Guard
from guardq_worker.errors import UsageError
from guardq_worker.text.decoding import decode_text

# Each may also be given as NAME_FILE, the path of a file that holds it.
_SECRET_VARIABLES = {
    "redis_url": "GUARDQ_REDIS_URL",
    "redis_password": "GUARDQ_REDIS_PASSWORD",
    "api_key": "GUARDQ_API_KEY",
    "policy_key": "GUARDQ_POLICY_KEY",
    "openrouter_api_key": "OPENROUTER_API_KEY",
}

Fraction = Annotated[float, Field(ge=0, le=1)]


def _default_cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "guardq"


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    redis_url: SecretStr | None = None
    redis_password: SecretStr | None = None
    namespace: str = DEFAULT_NAMESPACE

    guards: tuple[Guard, ...] = ()
    model: str | None = None
    models: dict[Guard, str] = Field(default_factory=dict)
    workers: int | None = Field(default=None, ge=1, le=256)
    threads: int | None = Field(default=None, ge=1, le=256)
    cache_dir: Path = Field(default_factory=_default_cache_dir)
    exact_graph: bool = True
    allowed_phrases: tuple[str, ...] = ()
    policy_file: Path | None = None
    policy_key: SecretStr | None = None
    doubt_from: Fraction = 0.2
    doubt_below: Fraction = 0.98

    score_cache: bool = True
    score_cache_ttl_s: int = Field(default=86_400, ge=1)
    score_cache_entries: int = Field(default=200_000, ge=2)
    audit_length: int = Field(default=10_000, ge=0)
    audit_excerpts: bool = False
    audit_context: bool = True
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    health_file: Path | None = None

    openrouter_api_key: SecretStr | None = None
    openrouter_base_url: str = "https://openrouter.ai/api/v1"
    openrouter_max_in_flight: int = Field(default=64, ge=1)
    openrouter_zdr: bool = False
    openrouter_send_temperature: bool = True

    api_key: SecretStr | None = None

    @field_validator("cache_dir", "policy_file")
    @classmethod
    def _expand_home(cls, path: Path | None) -> Path | None:
        return path and path.expanduser()

    @model_validator(mode="after")
    def _check(self) -> Self:
        Keys(self.namespace)
        if self.redis_url:
            connect(self.address())
        if self.models.keys() - set(TEXT_GUARDS):
            raise ValueError(f"[models] takes only the text guards: {', '.join(TEXT_GUARDS)}.")
        if self.doubt_from > self.doubt_below:
            raise ValueError("doubt_from is above doubt_below.")
        return self

    def address(self) -> str:
        """The Redis address, with its password. Show it only through `guardq.address.redacted`."""
        url = self.redis_url.get_secret_value() if self.redis_url else "redis://localhost:6379"
        if not self.redis_password:
            return url
        scheme, _, rest = url.partition("://")
        login, _, place = rest.rpartition("@")
        password = quote(self.redis_password.get_secret_value(), safe="")
        return f"{scheme}://{login.partition(':')[0]}:{password}@{place}"

    def model_for(self, guard: Guard) -> str:
        return self.models.get(guard) or self.model or guard.row.detector or "rules"

    def served_guards(self) -> tuple[Guard, ...]:
        """Those named, or else every guard that can run: `content` waits for a key unless it has a model."""
        if self.guards:
            return tuple(dict.fromkeys(self.guards))
        keyless = self.model_for(Guard.CONTENT) == "openrouter" and not self.openrouter_api_key
        return tuple(guard for guard in Guard if not (guard is Guard.CONTENT and keyless))

    def revealed(self) -> dict[str, Any]:
        """As JSON values, secrets included, to hand to a child process."""
        secrets = {name: value.get_secret_value() for name, value in self if isinstance(value, SecretStr)}
        return {**self.model_dump(mode="json"), **secrets}


class _Variables(BaseSettings, Settings):  # type: ignore[misc]
    """Lets pydantic-settings find each field's variable."""


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """A flag that is None or empty was not given."""
    merged: dict[str, Any] = {}
    given = {name: value for name, value in flags.items() if value not in (None, [], ())}
    for layer in (_from_file(config), _from_environment(), given):
        if "model" in layer:  # it speaks for every guard, over any weaker layer
            merged.pop("models", None)
        merged |= layer
    try:
        return Settings(**merged)
    except ValidationError as error:
        raise UsageError(f"Bad settings. {'; '.join(map(_explain, error.errors()))}") from None


def _explain(problem: Mapping[str, Any]) -> str:
    unknown = problem["type"] == "extra_forbidden"
    cause = "there is no such setting" if unknown else problem["msg"].removeprefix("Value error, ")
    return f"{'.'.join(map(str, problem['loc']))}: {cause}" if problem["loc"] else cause


def _from_file(config: Path | None) -> dict[str, Any]:
    named = config or os.environ.get("GUARDQ_CONFIG")
    path = Path(named or "guardq.toml")
    if not named and not path.exists():
        return {}
    try:
        return tomllib.loads(_read(path).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None


def _from_environment() -> dict[str, Any]:
    try:
        found = EnvSettingsSource(_Variables, env_prefix="GUARDQ_", env_ignore_empty=True)()
    except SettingsError as error:
        raise UsageError(f'A GUARDQ_* list or table is written as JSON, like ["web"]: {error}') from None
    if base_url := os.environ.get("OPENROUTER_BASE_URL"):
        found["openrouter_base_url"] = base_url
    for name, variable in _SECRET_VARIABLES.items():
        if (value := os.environ.get(variable)) or (
            (path := os.environ.get(f"{variable}_FILE")) and (value := _read(Path(path)).strip())
        ):
            found[name] = value
    return found


def _read(path: Path) -> str:
    try:
        return decode_text(path.read_bytes())
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"Cannot read {path}: {error}") from None
