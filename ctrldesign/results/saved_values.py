"""Reading the values of result.json so that an error names the key at fault, such as objectives[0].after."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeAlias, TypeVar

from ctrldesign.strict_json import to_float
from plants.errors import InputError
from plants.io.reporting import quoted

Entry: TypeAlias = Mapping[str, Any]
Value = TypeVar("Value")


class Damage(Exception):
    """A saved value cannot be used. `path` leads to it from the top of the file."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(f"{path.removeprefix('.')}: {cause}")
        self.path, self.cause = path, cause


def read(entry: Entry, key: str, convert: Callable[[Any], Value], default: object = MISSING) -> Value:
    """`convert(entry[key])`. If the key is optional, `default` stands for its value in the file."""
    value = _of_type(entry, dict, "an object").get(key, default)
    if value is MISSING:
        raise Damage(f".{key}", "it is missing")
    return _converted(f".{key}", convert, value)


def list_of(convert: Callable[[Any], Value]) -> Callable[[object], list[Value]]:
    return lambda given: [
        _converted(f"[{k}]", convert, value) for k, value in enumerate(_of_type(given, list, "a list"))
    ]


def dict_of(convert: Callable[[Any], Value]) -> Callable[[Entry], dict[str, Value]]:
    return lambda given: {key: read(given, key, convert) for key in _of_type(given, dict, "an object")}


def optional(convert: Callable[[Any], Value]) -> Callable[[object], Value | None]:
    return lambda given: None if given is None else convert(given)


def text(value: object) -> str:
    return _of_type(value, str, "text")


def flag(value: object) -> bool:
    return _of_type(value, bool, "true or false")


def whole(value: Any) -> int:
    if not to_float(value).is_integer():
        raise ValueError(f"{quoted(value)} is not a whole number")
    return int(value)


def plain_fields(record: type, entry: Entry) -> dict[str, Any]:
    """The numbers, flags and texts among the fields of a dataclass. One that has a default may be missing."""
    readers: dict[object, Callable[[Any], object]] = {float: to_float, int: whole, bool: flag, str: text}
    return {
        field.name: read(entry, field.name, readers[field.type], field.default)
        for field in fields(record)
        if field.type in readers
    }


def _of_type(value: object, kind: type[Value], expected: str) -> Value:
    if not isinstance(value, kind):
        raise TypeError(f"{quoted(value)} is not {expected}")
    return value


def _converted(step: str, convert: Callable[[Any], Value], value: object) -> Value:
    try:
        return convert(value)
    except Damage as damage:
        raise Damage(step + damage.path, damage.cause) from None
    except InputError as error:
        raise Damage(step, str(error).removesuffix(".")) from None
    except KeyError as error:
        raise Damage(step, f"{quoted(error.args[0])} is missing or unknown") from None
    except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
        raise Damage(step, str(error)[:100]) from None
