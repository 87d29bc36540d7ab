"""The whole configuration: a TOML file, overridden by the environment."""

import json
import os
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from chirptrack.config.core import (
    ArraySettings,
    EstimatorSettings,
    HealthSettings,
    HttpSettings,
    LogSettings,
    OutputSettings,
    SecuritySettings,
    WorkerSettings,
)
from chirptrack.config.files import read_table, reporting_mistakes
from chirptrack.config.frontend import ConditioningSettings, DownconvertSettings, InputSettings, WindowSettings
from chirptrack.config.mistakes import closest, shown, tables_in
from chirptrack.config.platform import PlatformSettings
from chirptrack.config.radar import DwellSettings, WaveformSettings
from chirptrack.config.survey import SurveySettings
from chirptrack.config.tracking import TrackingSettings
from chirptrack.errors import InputError

ENVIRONMENT_PREFIX = "CHIRPTRACK_"


class Settings(BaseSettings):
    """One field for each section. `CHIRPTRACK_SECTION__KEY` in the environment wins over the values passed in."""

    model_config = SettingsConfigDict(
        frozen=True, extra="forbid", env_prefix=ENVIRONMENT_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
    )

    array: ArraySettings
    input: InputSettings = Field(default_factory=InputSettings)
    conditioning: ConditioningSettings = Field(default_factory=ConditioningSettings)
    downconvert: DownconvertSettings | None = None
    window: WindowSettings = Field(default_factory=WindowSettings)
    estimator: EstimatorSettings = EstimatorSettings()
    workers: WorkerSettings = WorkerSettings()
    tracking: TrackingSettings = Field(default_factory=TrackingSettings)
    waveform: WaveformSettings | None = None
    dwell: DwellSettings | None = None
    survey: SurveySettings | None = None
    platform: PlatformSettings = Field(default_factory=PlatformSettings)
    output: OutputSettings = OutputSettings()
    http: HttpSettings = HttpSettings()
    health: HealthSettings = HealthSettings()
    log: LogSettings = LogSettings()
    security: SecuritySettings = SecuritySettings()

    @model_validator(mode="after")
    def _suit_their_mode(self) -> Self:
        from chirptrack.modes import mode_of  # which is written in terms of these settings

        mode_of(self)
        return self

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings


def load_settings(path: str | Path) -> Settings:
    """Read a configuration file and the environment. Every mistake raises a one-line InputError."""
    return settings_from_table(read_table(path), path)


def settings_from_table(table: dict[str, Any], path: str | Path) -> Settings:
    """`load_settings` for a table already read from `path`."""
    # BaseSettings takes keywords with a leading underscore as instructions.
    if odd := next((key for key in table if key.startswith("_")), None):
        raise InputError(f"{path}: unknown key {shown(odd)}: remove it")
    origins = _overrides()
    try:
        with reporting_mistakes(path, Settings, origins):
            return Settings(**table)
    except SettingsError:
        raise InputError(_unreadable_override(origins)) from None
    except RecursionError:  # `read_table` has seen neither the environment nor a mapping
        places = " or ".join([str(path), *origins.values()])
        raise InputError(f"{places}: lists or tables nest too deep; flatten them") from None


def _overrides() -> dict[tuple[str, ...], str]:
    """The variable behind each overridden key. pydantic-settings would pass over a misspelt one in silence."""
    origins = {}
    for variable, value in os.environ.items():
        if not variable.upper().startswith(ENVIRONMENT_PREFIX) or not value:
            continue
        keys = tuple(variable[len(ENVIRONMENT_PREFIX) :].lower().split("__"))
        if keys[0] in Settings.model_fields:
            origins[keys] = variable
        elif len(keys) > 1:
            meant = closest(keys[0], Settings.model_fields)
            remedy = f"did you mean {meant.upper()}?" if meant else "unset it"
            raise InputError(f"{variable}: there is no section [{keys[0]}]; {remedy}")
        else:
            section, _, key = keys[0].partition("_")
            field = Settings.model_fields.get(section)
            if field and any(key in table.model_fields for table in tables_in(field.annotation)):
                raise InputError(f"{variable}: put two underscores between the section and the key")
    return origins


def _unreadable_override(origins: dict[tuple[str, ...], str]) -> str:
    for keys, variable in origins.items():
        value = os.environ[variable]
        if len(keys) == 1 or value.lstrip().startswith(("[", "{")):
            try:
                json.loads(value)
            except ValueError:
                return f"{variable} = {shown(value)}: write a list or a whole section as JSON, such as [-60, 60]"
    return f"one of {', '.join(origins.values())} should be a list: write it as JSON, such as [-60, 60]"
