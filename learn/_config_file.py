"""Options of `train` from a YAML file: one line for each, named like its flag."""

import json
import re
import unicodedata
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from learn._models import is_code
from learn._settings import Options
from sph import SphlabError

LARGEST = 100_000  # bytes
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _number(text: str) -> float:
    return float(unicodedata.normalize("NFKC", text).replace("−", "-"))


def _whole(text: str) -> int:
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text) or not _number(text).is_integer():
        raise ValueError  # 5.000 is five or five thousand
    return int(text) if text.isdecimal() else int(_number(text))


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _model(text: str) -> str:
    if is_code(text):
        raise ValueError
    return text


Kind = tuple[Callable[[str], Any], str]  # the conversion, and what it takes
_WHOLE: Kind = _whole, "a whole number without separators, like 5000"
_NUMBER: Kind = _number, "a number with a decimal point, like 0.001 or 1e-3"
_SWITCH: Kind = lambda text: _SWITCHES[text.lower()], "true or false"
_WORD: Kind = str.lower, "a word"
_LISTS: dict[str, Kind] = {
    "push_forward": (lambda text: tuple(map(_number, _items(text))), "a list of numbers"),
    "log": (lambda text: _items(text.lower()), "a list of words"),
}
KEYS: dict[str, Kind] = {
    **dict.fromkeys(("data", "out"), (_path, "a path")),
    "model": (_model, "a family's name. A file never makes sphlab run code: use --model for that"),
    **dict.fromkeys(("preset", "target", "neighbours", "coordinator"), _WORD),
    **dict.fromkeys(("steps", "decay_steps", "batch_size", "seed"), _WHOLE),
    **dict.fromkeys(("validate_every", "validation_rollouts"), _WHOLE),
    **dict.fromkeys(("devices", "processes", "process_id"), _WHOLE),
    **dict.fromkeys(("minutes", "learning_rate", "data_fraction", "noise"), _NUMBER),
    **dict.fromkeys(("magnitudes", "isotropic"), _SWITCH),
    **_LISTS,
}


def read_options(path: Path) -> Options:
    """Each value is converted from its text by its key, so YAML's own guesses play no part."""
    options: Options = {}
    for key_node, node in _entries(path):
        where = f"{path}, line {key_node.start_mark.line + 1}"
        written = key_node.value if isinstance(key_node, yaml.ScalarNode) else "..."
        key = re.sub(r"[-\s]+", "_", written.strip().lstrip("-").lower()).replace("bors", "bours")
        if key not in KEYS:
            guess = "".join(f" Did you mean {m}?" for m in get_close_matches(key, KEYS, 1))
            raise SphlabError(
                f"{where}: there is no option {written!r:.60}.{guess} "
                "The keys are the flags of `sphlearn train --help`."
            )
        if key in options:
            raise SphlabError(f"{where}: {key} is given twice. Remove one of the two.")
        options[key] = _value(key, node, where)
    return options


def _entries(path: Path) -> list[tuple[yaml.Node, yaml.Node]]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST + 1)
    except OSError as error:
        raise SphlabError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(raw) > LARGEST:
        raise SphlabError(
            f"{path} is over {LARGEST // 1000} kB, so not a configuration. Check the path."
        )
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    try:
        root = yaml.compose(re.sub(r"[\t\xa0]", " ", text.rstrip("\x1a\0")), yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        detail = f" (line {mark.line + 1}: {problem})" if mark else ""
        raise SphlabError(f"{path} is not valid YAML{detail}. Write `key: value` lines.") from error
    if root is not None and not isinstance(root, yaml.MappingNode):
        raise SphlabError(f"{path} must consist of `key: value` lines, like `steps: 5000`.")
    return [] if root is None else root.value


def _value(key: str, node: yaml.Node, where: str) -> Any:
    convert, takes = KEYS[key]
    parts = node.value if key in _LISTS and isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(part, yaml.ScalarNode) for part in parts):
        raise SphlabError(f"{where}: {key} must be {takes}, with nothing nested below it.")
    text = ",".join(part.value for part in parts).strip()
    if not text or node.tag.endswith(":null"):
        return None
    if "\ufffd" in text:
        raise SphlabError(f"{where}: {key} is in a legacy code page. Save the file as UTF-8.")
    try:
        return convert(text)
    except (ValueError, KeyError, RuntimeError):
        raise SphlabError(f"{where}: {key} is {text!r:.60}. It must be {takes}.") from None
