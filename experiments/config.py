"""Configs: finding one, reading it, and laying options over it."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

from experiments.records import RECORD, hashes_of, notes_on_replay, read_config_text, read_record, recorded_settings
from experiments.setting_types import Origin
from experiments.settings import OTHER_CONFIG_KEYS, ModelSchedules, RateFiles, Settings, Time, form_of, keys_of
from kinsim.errors import InputError, listing
from kinsim.notes import Note, warning

DEFAULT = "default"
FORMS_OF_RATES = (("rates",), ("mortality", "fertility"), ("matu", "matf"), ("matrix",))
_RATES_THEMSELVES = (*(key for form in FORMS_OF_RATES for key in form), *keys_of(ModelSchedules))
_BESIDE_THE_RATES = {"causes", "cause_scale", "population"}  # these go with rates of any form
_CHOSEN_FROM_BY_COUNTRY = ("population", "parity_pattern")  # files that may go with the model schedules
_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".parquet", ".gz", ".zip")


@dataclass(frozen=True)
class Config:
    """Checked settings, with where they came from and what else that file held."""

    settings: Settings
    source: str = ""
    folder: Path = Path()
    description: str = ""
    sweep: dict[str, Any] = field(default_factory=dict)
    scenarios: list[dict[str, Any]] = field(default_factory=list)
    recorded_hashes: dict[str, str] = field(default_factory=dict)  # by path, if this is an earlier run's record
    notes: tuple[Note, ...] = ()  # on settings of its own that are not used, or not as they once were
    is_replay: bool = False  # whether it is the record of a simulation, which keeps the n that it had

    def overridden(self, changes: Mapping[str, Any]) -> Self:
        """With checked settings laid over it. The description goes if the rates that it describes do."""
        outdated = self._outdated_by(changes)
        has_other_rates = outdated & self.settings.given(RateFiles, ModelSchedules).keys()
        settings = self.settings.changed(changes, without=outdated)
        notes = self.notes
        if dropped := sorted(has_other_rates - {*changes, *_RATES_THEMSELVES} | self._time_dropped(outdated, changes)):
            text = f"{self.source} has other rates, so these of its settings are not used: {listing(dropped)}."
            notes += (warning(f"{text} Give any that still apply as options."),)
        return replace(self, settings=settings, description="" if has_other_rates else self.description, notes=notes)

    def _time_dropped(self, outdated: set[str], changes: Mapping[str, Any]) -> set[str]:
        """Unless the changes have a time of their own."""
        return set() if changes.keys() & keys_of(Time) else outdated & self.settings.given(Time).keys()

    def _outdated_by(self, changes: Mapping[str, Any]) -> set[str]:
        """The keys that these changes make meaningless."""
        outdated: set[str] = set()
        for form in FORMS_OF_RATES:
            if changes.keys() & form:
                other_forms = [key for other in FORMS_OF_RATES if other != form for key in other]
                outdated |= set(keys_of(ModelSchedules, *other_forms))
                if self.settings.given(*other_forms):
                    outdated |= set(keys_of(RateFiles, Time)) - _BESIDE_THE_RATES
        if "country" in changes and not self.settings.given(*_CHOSEN_FROM_BY_COUNTRY):
            outdated |= set(keys_of(ModelSchedules))
        for alternatives in (keys_of(Time), ("ages", "max_age")):
            if changes.keys() & alternatives:
                outdated |= set(alternatives)
        if "litter_sizes" in changes:
            outdated.add("births")
        return outdated

    def in_the_present_year(self) -> Self:
        """Unless it has a time, a country's period is this year. As a setting, that is recorded."""
        if not is_of_the_un(self.settings) or self.settings.given(Time):
            return self
        return replace(self, settings=self.settings.changed({"period": [date.today().year]}))

    def for_each_sex(self) -> list[Self]:
        """One for each that `focal_sex` lists."""
        sexes = sexes_of_focal(self.settings)
        return [self.overridden({"focal_sex": sex}) for sex in sexes] if len(sexes) > 1 else [self]

    def input_files(self) -> list[str]:
        return [path for key, value in self.settings.given().items() for path in form_of(key).files_in(value)]

    def checked_hashes(self, paths: Iterable[str]) -> dict[str, str]:
        """The hash of each input. One that differs from an earlier run's record is refused."""
        hashes = hashes_of(paths)
        for path, digest in hashes.items():
            if self.recorded_hashes.get(path, digest) != digest:
                raise InputError(
                    f"{path} has changed since {self.source} was written, so that run cannot be repeated. "
                    "Restore the file, or give it as an option to use it as it is now."
                )
        return hashes


def is_of_the_un(settings: Settings) -> bool:
    """Whether a country is given without rates of any other kind."""
    return settings.country is not None and not settings.given(*_RATES_THEMSELVES)


def sexes_of_focal(settings: Settings) -> list[str]:
    return list(dict.fromkeys(sex.strip().lower() for sex in (settings.focal_sex or "").split(",")))


def shipped_configs() -> dict[str, Path]:
    """By name. They are inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parent
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_config(source: str | os.PathLike[str] | Mapping[str, Any] | None, options: Mapping[str, Any]) -> Config:
    """A TOML file, a shipped config's name, a `run.json` or a mapping, with options laid over it."""
    changes = Settings.checked(options, Origin(Path(), "")).given()
    config = _from_mapping(source, "The config", Path()) if isinstance(source, Mapping) else _from_file(source)
    for key in changes:
        rivals = keys_of(Time) if key in keys_of(Time) else [key]
        swept = [(config.sweep | scenario).keys() & rivals for scenario in config.scenarios or [{}]]
        if all(swept):
            raise InputError(f"{config.source} sweeps {min(swept[0])}, so {key} would have no effect. Edit the config.")
    given_anew = {path for key, value in changes.items() for path in form_of(key).files_in(value)}
    hashes = {path: digest for path, digest in config.recorded_hashes.items() if path not in given_anew}
    return replace(config, recorded_hashes=hashes).overridden(changes)


def _from_file(source: str | os.PathLike[str] | None) -> Config:
    path, shipped = Path(source or DEFAULT), shipped_configs()
    if source is None or (not path.is_file() and str(path).removesuffix(".toml") in shipped):
        path = shipped[path.stem]
    elif path.is_dir():
        path = path / RECORD
    if not path.is_file():
        raise InputError(
            f"There is no config {source}. Give a TOML file, a run.json, or one of: {listing(shipped)}. "
            "Several values of one option take commas, without spaces."
        )
    if path.suffix.lower() in _TABLE_ENDINGS:
        raise InputError(f"{path.name} is not a config. Give rates with --rates, or --mortality and --fertility.")
    if path.suffix.lower() != ".json":
        return _from_mapping(_read_toml(path), path.name, path.parent)
    record = read_record(path)
    if record.get("command") == "count":
        raise InputError(
            f"{path} records a count, which has no rates. To repeat it, give its pedigree to kinsim count."
        )
    config = _from_mapping(recorded_settings(record), path.name, path.parent)
    is_replay = record.get("command") in ("run", "sweep")
    return replace(config, recorded_hashes=record.get("inputs", {}), notes=notes_on_replay(record), is_replay=is_replay)


def _from_mapping(content: Mapping[str, Any], source: str, folder: Path) -> Config:
    content = normal_keys(content, source)
    description, sweep, scenarios = (content.pop(key, None) for key in OTHER_CONFIG_KEYS)
    if not isinstance(sweep, Mapping | None):
        raise InputError(f"{source}: sweep must be a table, [sweep], that lists values for each key.")
    if scenarios and not (isinstance(scenarios, list) and all(isinstance(table, Mapping) for table in scenarios)):
        raise InputError(f"{source}: each of the scenarios must be a table, [[scenarios]], with a name.")
    scenarios = [normal_keys(table, source) for table in scenarios or []]
    settings = Settings.checked(content, Origin(folder, f"{source}: "))
    return Config(settings, source, folder, str(description or ""), normal_keys(sweep or {}, source), scenarios)


def normal_keys(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Keys may be in any case, and have hyphens like the options."""
    normal = {str(key).strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(normal) < len(table):
        raise InputError(f"{source} gives one key twice, in two spellings. Keep one.")
    return normal


def _read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", read_config_text(path))
    if not text.strip():
        raise InputError(f"{path.name} is empty. To use the default config, give none.")
    try:  # text pasted from a page can have no-break spaces, which TOML allows only inside quotes
        return tomllib.loads(re.sub(r"(\"[^\"\n]*\"|'[^'\n]*')|\u00a0", lambda match: match[1] or " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Write key = value, with text in straight quotes, a decimal point, and / in paths."
        raise InputError(f"{path.name} is not a TOML config: {error}. {hint}") from None
