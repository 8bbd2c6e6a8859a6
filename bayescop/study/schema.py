"""Reading a study file's tables, so that every fault is reported with its place."""

import contextlib
import datetime
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.study import slips

REQUIRED: Any = object()
NUMBER = (int, float)
_LARGEST_FILE = 5_000_000
_PATH_KEYS = ("file", "files", "fit", "zones", "risks", "correlation")
_WORDS = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


class _PlacedError(InputError):
    """An error that already says where it is."""


class Node:
    """One table of a study file."""

    def __init__(self, values: dict[str, Any], file: str, text: str, path: tuple[str, ...] = ()) -> None:
        self.values, self.file, self.text, self.path = values, file, text, path

    @classmethod
    def read(cls, path: Path) -> "Node":
        try:
            if path.stat().st_size > _LARGEST_FILE:
                raise InputError(f"{path} is too large for a study file. Is it the data?")
            raw = path.read_bytes()
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            values = tomllib.loads(text)
        except OSError as error:
            raise InputError(f"Cannot read the study {path}: {error.strerror}.") from None
        except UnicodeDecodeError:
            advice = slips.explain_faults(raw.decode("cp1252", errors="replace"))
            raise InputError(
                f"{path} is not UTF-8 text: save it in that encoding. {advice}".strip()
            ) from None
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{path} is not valid TOML. {slips.explain_faults(text) or f'{error}.'}"
            ) from None
        for doubt in slips.split_numbers(text):
            warn(f"{path.name}: {doubt}")
        study = cls(values, path.name, text)
        study.refuse_escaped_paths()
        return study

    def refuse_escaped_paths(self) -> None:
        """Refuse a Windows path in which TOML has read a backslash as an escape."""
        for key, value in self.values.items():
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, dict):
                    self.child(key, item).refuse_escaped_paths()
                elif key in _PATH_KEYS and isinstance(item, str) and (advice := slips.explain_escapes(item)):
                    raise self.error(advice, key)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def _line(self, path: tuple[str, ...]) -> int | None:
        """The line on which the last of these keys is written, by finding each in turn."""
        text, at = (
            re.sub(r"(?m)^\s*?#.*", lambda comment: re.sub(r".", " ", comment.group()), self.text),
            None,
        )
        for key in path:
            pattern = rf"""(?m)(?:^|[\[.{{,])[ \t]*(["']?){re.escape(key)}\1(?=[ \t]*[=.\]])"""
            found = re.compile(pattern).search(text, at or 0)
            at = found.end() if found else at
        return None if at is None else text.count("\n", 0, at) + 1

    def error(self, message: object, key: str | None = None) -> InputError:
        path = self.path if key is None else (*self.path, key)
        line = self._line(path)
        place = [self.file, f"line {line}" if line else "", ".".join(path)]
        return _PlacedError(f"{', '.join(filter(None, place))}: {message}")

    @contextlib.contextmanager
    def at(self, key: str | None = None) -> Iterator[None]:
        """Gives this place to any InputError from inside."""
        try:
            yield
        except _PlacedError:
            raise
        except InputError as error:
            raise self.error(error, key) from None

    def only(self, keys: Iterable[str]) -> "Node":
        """This table, if it has no other keys."""
        valid = list(keys)
        for key in self.values:
            if key not in valid:
                raise self.error(unknown("key", key, valid), key)
        return self

    def get(self, key: str, types: type | tuple[type, ...], default: Any = None) -> Any:
        if key not in self.values:
            if default is REQUIRED:
                raise self.error(f"The key {key!r} is missing.")
            return default
        value, allowed = self.values[key], types if isinstance(types, tuple) else (types,)
        if type(value) not in allowed:
            words = [
                _WORDS.get(kind, "a date") for kind in allowed if kind is not int or float not in allowed
            ]
            advice = slips.explain_quoted_number(value) if int in allowed and isinstance(value, str) else ""
            raise self.error(f"This must be {' or '.join(dict.fromkeys(words))}; got {value!r}.{advice}", key)
        return value

    def choice(self, key: str, options: Iterable[str], default: Any = None) -> Any:
        value, valid = self.get(key, str, default), list(options)
        if key in self and value not in valid:
            raise self.error(unknown(key, value, valid), key)
        return value

    def date(self, key: str) -> datetime.date | None:
        value = self.get(key, (datetime.date, str))
        try:
            return datetime.date.fromisoformat(value) if isinstance(value, str) else value
        except ValueError:
            raise self.error(f"This must be a date such as 2007-10-01; got {value!r}.", key) from None

    def child(self, key: str, values: dict[str, Any]) -> "Node":
        return Node(values, self.file, self.text, (*self.path, key))

    def with_defaults(self, key: str, **defaults: Any) -> "Node":
        """This table, with these values in its table `key` where that has none."""
        return Node(self.values | {key: defaults | self.table(key).values}, self.file, self.text, self.path)

    def table(self, key: str, default: Any = None) -> "Node":
        """A table inside this one; empty if it is absent and not REQUIRED."""
        return self.child(key, self.get(key, dict, default) or {})

    def tables(self, key: str) -> dict[str, "Node"]:
        """The tables `[key.name]` by name."""
        outer = self.table(key)
        return {name: outer.table(name) for name in outer.values}
