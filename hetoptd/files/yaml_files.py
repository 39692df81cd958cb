"""Loading a YAML file that a person wrote, with errors that name the file, the line and the key."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, TypeVar

from hetopt.errors import BadInput
from hetopt.printable import quoted
from hetoptd.files.text import FilePath, read_text
from hetoptd.files.yaml_tree import Tree, parse_yaml

if TYPE_CHECKING:
    from pydantic import BaseModel, ValidationError
    from pydantic_core import ErrorDetails

Model = TypeVar("Model", bound="BaseModel")

MAX_DOCUMENT_BYTES = 16 << 20


def load_model(path: FilePath, model: type[Model]) -> Model:
    """Validate the file against `model`. An empty file is an empty mapping.

    Where the model wants text and the file has a bare number or boolean, the model gets the text as written.
    Keywords may be in any case.
    """
    from pydantic import ValidationError

    tree = _load(path)
    while True:
        try:
            return model.model_validate({} if tree.value is None else tree.value)
        except ValidationError as error:
            if not sum(_restore_text(tree, details) or _lower_keyword(tree, details) for details in error.errors()):
                raise BadInput(f"{path}: {_explain(tree, error, model)}") from None


def _load(path: FilePath) -> Tree:
    text = read_text(path, max_bytes=MAX_DOCUMENT_BYTES)
    tree = parse_yaml(text.content, str(path))
    # A wrong guess does no harm in a comment, but would change a command or a path. Most code pages agree on µ.
    for (_, key), (line, written) in tree.marks.items() if text.guessed else ():
        if not f"{key}{written}".replace("µ", "").isascii():
            raise BadInput(
                f"{path}: line {line}: the file is not Unicode, so its letters are in doubt; save it as UTF-8"
            )
    return tree


def _restore_text(tree: Tree, details: ErrorDetails) -> bool:
    steps = tree.follow(details["loc"])
    if details["type"] != "string_type" or not steps:
        return False
    container, key = steps[-1]
    if not isinstance(container[key], int | float):
        return False
    container[key] = tree.marks[id(container), key][1] or str(container[key])
    return True


def _lower_keyword(tree: Tree, details: ErrorDetails) -> bool:
    steps = tree.follow(details["loc"])
    if details["type"] != "literal_error" or not steps:
        return False
    container, key = steps[-1]
    word = container[key]
    if not isinstance(word, str) or word == word.lower() or repr(word.lower()) not in details["ctx"]["expected"]:
        return False
    container[key] = word.lower()
    return True


def _explain(tree: Tree, error: ValidationError, model: type[BaseModel]) -> str:
    # A misspelt key is also a missing one, and of a union's alternatives the one that got furthest is the one meant.
    details = max(error.errors(), key=lambda one: (one["type"] == "extra_forbidden", len(tree.follow(one["loc"]))))
    keys = [key for _, key in tree.follow(details["loc"])]
    if details["type"] == "missing":
        cause = f"the key {_dotted([*keys, details['loc'][-1]])} is missing; add it"
    elif details["type"] == "extra_forbidden":
        alike = get_close_matches(str(details["loc"][-1]).lower(), _known_keys(model) - {details["loc"][-1]}, n=1)
        cause = f"the key {_dotted(keys)} is not known; " + (f"did you mean {alike[0]}?" if alike else "remove it")
    else:
        cause = (f"{_dotted(keys)}: " if keys else "") + _complaint(details)
    return f"line {tree.line(keys)}: {cause}"


def _complaint(details: ErrorDetails) -> str:
    if details["type"] in ("value_error", "assertion_error"):
        return details["msg"].partition(", ")[2]
    mapping = details["type"] in ("model_type", "dict_type", "model_attributes_type")
    message = "should be a mapping of keys to values" if mapping else details["msg"].removeprefix("Input ")
    message = message[0].lower() + message[1:]
    given = details["input"]
    if given is None:
        return f"{message}, but is empty"
    # The whole file in the place of a mapping may well be a token file, named by mistake.
    return message if isinstance(given, dict | list) or not details["loc"] else f"{message}, not {quoted(given)}"


def _dotted(keys: Sequence[object]) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def _known_keys(model: type[BaseModel]) -> set[str]:
    from pydantic import PydanticUserError

    try:
        schema = model.model_json_schema()
    except PydanticUserError:
        return set(model.model_fields)
    return {key for part in (schema, *schema.get("$defs", {}).values()) for key in part.get("properties", ())}
