"""Whatever the quick splitter accepts, the careful one reads alike; and no damage gives a traceback."""

import json
import math
import random
import re
from collections import Counter
from decimal import Decimal

import pytest
import yaml

from hetopt.errors import BadInput
from hetoptd.profiles import format_csv, read_profiles
from hetoptd.profiles.reading.formats import delimited, regular

TABLES = [
    "processor,size,time_s,energy_j,setting\ncpu,1,0.5,2,a\ncpu,20,1.25,3e2,\ngpu,1,2,3,b\n",
    "size\ttime_ms\tpower_w\tdevice\tnote\n1\t0.5\t2\tcpu\tx\n2\t1.250\t3\tcpu\ty\n",
    "note processor size time energy\nx cpu 1 0.5 2\ny gpu 2 1.5 3\n",
]
DOCUMENTS = [
    ("p.yaml", "processors:\n  cpu:\n    - &p {size: 1, time_s: 0.5, energy_j: 2}\n    - [2, 1, 3]\n  gpu: [*p]\n"),
    ("p.json", '{"cpu": {"size": [1, 2], "time_s": [1, 2], "energy_j": [1, 2]}, "gpu": {"points": [[1, 2, 3]]}}'),
]
DAMAGE = [*"\",;\t \n#.-e0_'[]{}:\xa0", "", "", "nan", "//", '""', "\n\n", "ms", "\u2028", "\x1c"]


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) // 4 * rng.randint(0, 2), len(text))
        text = text[:at] + rng.choice(DAMAGE) + text[at + rng.randint(0, 1) :]
    return text


def outcome(path):
    try:
        return format_csv(read_profiles(path))
    except BadInput as error:
        assert str(error).startswith(f"{path}: ")
        return None


# The damage is the same every time, and so are the counts below. If one changes, a reader has come to take or refuse
# some text that it did not before: look at which, and only then change the count.


def test_on_damaged_tables(save, monkeypatch):
    rng, split_quickly = random.Random(1), []

    def split_and_note(*arguments):
        split_quickly.append(sheet := regular.split_regular(*arguments))
        return sheet

    texts = [damaged(rng, rng.choice(TABLES)) for _ in range(1500)]
    monkeypatch.setattr(delimited, "split_regular", split_and_note)
    quick = [outcome(save(text)) for text in texts]
    monkeypatch.setattr(delimited, "split_regular", lambda *_: None)
    assert {text: found for text, found in zip(texts, quick, strict=True) if outcome(save(text)) != found} == {}
    assert quick.count(None) == 1103
    assert sum(sheet is not None for sheet in split_quickly) == 423


def as_a_library_reads(name, text):
    """The document, or None if its syntax is wrong. Numbers stay text, as they were written."""
    try:
        if name.endswith(".json"):
            return json.loads(text, parse_int=str, parse_float=str)
        # We take a no-break space for a space where YAML needs one, since text pasted from a web page has those.
        return yaml.load(re.sub(r"(?m)(^ *|[:-])\xa0", r"\1 ", text), yaml.CBaseLoader)
    except (ValueError, yaml.YAMLError):
        return None


@pytest.mark.parametrize(
    ("name", "whole", "counts"), [(*DOCUMENTS[0], (50, 76, 274)), (*DOCUMENTS[1], (35, 27, 338))], ids=["YAML", "JSON"]
)
def test_a_damaged_document_is_read_as_a_library_reads_it_or_is_refused(save, name, whole, counts):
    rng, kinds = random.Random(2), Counter()
    for text in (damaged(rng, whole) for _ in range(400)):
        found, document = outcome(save(text, name)), as_a_library_reads(name, text)
        if document is None:
            assert found is None, text
        else:
            assert found == outcome(save(json.dumps(document), "plain.json")), text
        kinds["wrong syntax" if document is None else "wrong content" if found is None else "read"] += 1
    assert (kinds["read"], kinds["wrong content"], kinds["wrong syntax"]) == counts


@pytest.mark.parametrize("last", ["0.5", ".5", "true"])
def test_long_numbers_in_a_large_table_are_read_as_python_reads_them(last, save, monkeypatch, assert_refused):
    monkeypatch.setattr(regular, "_MANY_ROWS", 100)
    monkeypatch.setattr(delimited, "split_carefully", delimited.split_carefully if last == "true" else None)
    rng = random.Random(3)
    values = [rng.random() * 10 ** rng.randint(-30, 30) for _ in range(2000)]
    halfway = [str((Decimal(value) + Decimal(math.nextafter(value, 0))) / 2) for value in values]
    cells = [*map(repr, values), *halfway, "9007199254740993", "9007199254740993.0", "5e-324", last]
    path = save("processor,size,time_s,energy_j\n" + "".join(f"a,{n},{cell},1\n" for n, cell in enumerate(cells, 1)))
    if last == "true":
        assert_refused(path, len(cells) + 1, "not a finite number")
    else:
        assert read_profiles(path)["a"].times_s.tolist() == list(map(float, cells))
