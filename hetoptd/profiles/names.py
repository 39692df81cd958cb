"""What a processor or a setting may be called."""

import unicodedata
from collections.abc import Iterator, Sequence

from hetopt.errors import BadInput
from hetopt.printable import quoted

MAX_NAME_LENGTH = 128


def check_name(name: str) -> None:
    """Refuse a processor's name that `--processors a,b:2` or an environment variable could not carry."""
    if not name:
        raise BadInput("the processor's name is empty; name the processor of every point")
    _check_text("processor", name)
    if "," in name:
        raise BadInput(
            f"the processor {quoted(name)} has ',' in its name, which would split it in --processors cpu,gpu:4;"
            " write - or _ there"
        )


def check_setting(setting: str) -> None:
    """Refuse a setting that an environment variable or a table could not carry. The empty one is the default."""
    _check_text("setting", setting)


def folded(name: str) -> str:
    """A key that is equal for names that differ only in case, spaces, the width of letters or a full stop."""
    return unicodedata.normalize("NFKC", name).casefold().replace(" ", "").rstrip(".")


def lookalikes(names: Sequence[str]) -> Iterator[tuple[int, str]]:
    """The index of each name that looks like an earlier one, and that earlier one."""
    seen: dict[str, str] = {}
    for index, name in enumerate(names):
        earlier = seen.setdefault(folded(name), name)
        if earlier != name:
            yield index, earlier


def _check_text(kind: str, text: str) -> None:
    if not isinstance(text, str):
        raise BadInput(f"a {kind} is named by text, not by {quoted(text)}")
    if len(text) > MAX_NAME_LENGTH:
        raise BadInput(f"the {kind} {quoted(text)} is longer than {MAX_NAME_LENGTH} characters; shorten it")
    if not text.isprintable():
        raise BadInput(f"the {kind} {quoted(text)} has a line break or an invisible character; remove it")
    if text != text.strip():
        raise BadInput(f"the {kind} {quoted(text)} starts or ends with a space; remove it")
