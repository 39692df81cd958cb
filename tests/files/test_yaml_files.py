"""Loading the YAML that people write for the daemon and for measuring."""

import pytest
from pydantic import BaseModel, ConfigDict, Field

from hetoptd.files.yaml_files import _load, load_model


def load_yaml(path):
    return _load(path).value


class Kernel(BaseModel):
    model_config = ConfigDict(extra="forbid")
    command: str
    env: dict[str, str] = {}
    repeats: int = Field(1, gt=0)


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid")
    kernels: list[Kernel] = []


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e3", 1000.0),
        ("-12", -12),
        (".5", 0.5),
        ("True", True),
        ("~", None),
        ("'1'", "1"),
        *((text, text) for text in ("no", "on", "0660", "01:30:00", "2024-01-02", "0-21", "1_000", "=")),
    ],
)
def test_scalars_hold_no_surprises(text, value, save):
    loaded = load_yaml(save(f"1: {text}"))
    assert (loaded, type(loaded["1"])) == ({"1": value}, type(value))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_from_windows_or_a_web_page(encoding, save):
    assert load_yaml(save("---\r\na:\r\n\xa0\xa0b:\xa0µ\r\n---\r\n".encode(encoding))) == {"a": {"b": "µ"}}


def test_anchors_and_merges(save):
    loaded = load_yaml(save("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}\nc: *a\n"))
    assert loaded == {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}, "c": {"x": 1, "y": 2}}


GROWING = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1},' * 10}]\n" for n in range(1, 10))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("a: 1\nb: 2\na: 3\n", 3, "already on line 1"),
        ("# Größe\na: café\n".encode("cp1252"), 2, "save it as UTF-8"),
        ("a:\n\tb: 1\n", 2, "tabs"),
        ('a: 1\nb: "open\n', 2, "not valid YAML"),
        ("a: \u201c./run\u201d\n", 1, "typographic quotes"),
        ("a: 1\n---\nb: 2\n", 2, "second YAML document"),
        ("a: !!python/name:os.getcwd\n", 1, "tag"),
        ("a: &a [*a]\n", 1, "no anchor above it"),
        ("a: 1\nb: \x07\n", 2, "does not allow the character"),
        pytest.param("[" * 150 + "]" * 150, 1, "nested", id="deep"),
        pytest.param(GROWING, 7, "aliases repeat", id="growing"),
    ],
)
def test_bad_yaml(content, line, cause, save, assert_refused):
    assert_refused(save(content), line, cause, read=load_yaml)


def test_a_model_that_wants_text_gets_it_as_written(save):
    (kernel,) = load_model(save("kernels:\n- {command: true, env: {A: 0, B: 1.10}, repeats: 1e3}\n"), Spec).kernels
    assert kernel == Kernel(command="true", env={"A": "0", "B": "1.10"}, repeats=1000)
    assert load_model(save("# nothing\n"), Spec) == Spec()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "kernels:\n- command: a\n- comand: b\n",
            "line 3: the key kernels[1].comand is not known; did you mean command?",
        ),
        ("kernels:\n- repeats: 2\n", "line 2: the key kernels[0].command is missing; add it"),
        ("kernels:\n- command: a\n  repeats: 0\n", "line 3: kernels[0].repeats: should be greater than 0, not '0'"),
        ("kernels:\n- command:\n", "line 2: kernels[0].command: should be a valid string, but is empty"),
        ("some-token\n", "line 1: should be a mapping of keys to values"),
    ],
)
def test_a_fault_in_a_model_names_its_line_and_key(content, message, save):
    path = save(content)
    with pytest.raises(ValueError) as caught:
        load_model(path, Spec)
    assert str(caught.value) == f"{path}: {message}"
