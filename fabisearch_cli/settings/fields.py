"""How an option is declared, and how what people type for it is checked."""

import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from fabisearch_cli.errors import FabisearchError

YES_NO = "yes or no"
MAX_STARTS = 100_000
_SPELLINGS_OF_OFF = ("off", "no", "false", "none")


def option(default: Any, group: str, metavar: str, allowed: str, text: str, **limits: Any) -> Any:
    """Declare an option: its default, YAML block, metavar, allowed values in words, and help.

    `limits` are pydantic's, and `off`: the value that "off", "no" and "none" stand for.
    """
    extra: dict[str, Any] = {"group": group, "metavar": metavar, "allowed": allowed}
    if "off" in limits:
        extra["off"] = limits.pop("off")
    return Field(default, description=text, json_schema_extra=extra, **limits)


def switch(default: bool | None, group: str, text: str) -> Any:
    """Declare an option that is on or off."""
    return option(default, group, "", YES_NO, text)


def count(default: int | None, group: str, least: int, text: str, most: int = MAX_STARTS) -> Any:
    """Declare an option that is a whole number."""
    allowed = f"a whole number from {least} to {most}"
    return option(default, group, "N", allowed, text, ge=least, le=most)


def flag(key: str) -> str:
    """Return the command-line flag of a setting."""
    return "--" + key.replace("_", "-")


def aspects(model: type[BaseModel], key: str) -> dict[str, Any]:
    """Return what an option's declaration holds beyond pydantic's own fields."""
    extra = model.model_fields[key].json_schema_extra
    assert isinstance(extra, dict)
    return extra


def help_of(model: type[BaseModel], key: str) -> str:
    """Return an option's help with its default; a default of None is explained in the text."""
    field = model.model_fields[key]
    default = field.default
    if default in (None, ()):
        return str(field.description)
    if isinstance(default, bool):
        default = "on" if default else "off"
    return f"{field.description} Default: {default:{'g' if isinstance(default, float) else ''}}."


def choices(model: type[BaseModel], key: str) -> tuple[str, ...]:
    """Return the words that an option takes, if any."""
    annotation = model.model_fields[key].annotation
    kinds = (annotation, *get_args(annotation))
    return tuple(word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind))


class OptionGroup(BaseModel):
    """The base of a block of options, which accepts the usual spellings of their values."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _accept_common_spellings(cls, value: Any, info: ValidationInfo) -> Any:
        key = str(info.field_name)
        about = aspects(cls, key)
        if isinstance(value, str):
            if "off" in about and value.lower() in _SPELLINGS_OF_OFF:
                return about["off"]
            if re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d", value) and "N" in about["metavar"].split("|"):
                return float(value)
            if choices(cls, key):
                return value.strip().lower()
        if isinstance(value, bool) and about["allowed"] != YES_NO:
            # True would otherwise pass for the number 1.
            if value or "off" not in about:
                raise ValueError
            return about["off"]
        return str(value) if hasattr(value, "__fspath__") else value


Model = TypeVar("Model", bound=BaseModel)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Suggest the closest known name, or else list them."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    names = list(by_lower_case.values())
    return f"choose from {', '.join(names[:50])}{', …' if len(names) > 50 else ''}"


def refuse_unknown(keys: Iterable[str], known: Collection[str]) -> None:
    """Raise an error with a suggestion for the first key that is not known."""
    for key in keys:
        if key not in known:
            raise FabisearchError(f"unknown setting '{key}'; {did_you_mean(key, known)}")


def _plain(value: Any) -> Any:
    """NumPy's and pandas' objects as Python's own, since they compare element by element."""
    if isinstance(value, type) or not hasattr(value, "__array__"):
        return value
    return value.__array__().tolist()


def validated(model: type[Model], given: Mapping[str, Any]) -> Model:
    """Build the model from the given options; an error names the key and what it allows."""
    refuse_unknown(given, model.model_fields)
    try:
        return model.model_validate({k: _plain(v) for k, v in given.items() if v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise FabisearchError(first["msg"].removeprefix("Value error, ")) from None
        key = str(first["loc"][0])
        raise FabisearchError(
            f"{key} must be {aspects(model, key)['allowed']}, not {str(given[key])[:60]!r}"
        ) from None
