"""Fuzz one parser with atheris, which is not among the development dependencies.

    .venv/bin/pip install atheris
    .venv/bin/python -m tests.fuzz.run readers -max_total_time=600      # or units, or hosts

Further arguments go to libFuzzer. An input that fails, or takes over five seconds, is saved in build/fuzz/; give its
path in place of the time to run it again.
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["hetopt", "hetoptd"]):
    import hetoptd.files.yaml_tree  # noqa: F401  (otherwise imported later, and not instrumented)
    from tests.fuzz.targets import TARGETS


def main(name, *options):
    target, folder = TARGETS[name], Path("build", "fuzz", name)
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(target.seeds):
        (folder / "corpus" / f"seed{index}").write_bytes(seed.encode())
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.words.split(" "))
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    inputs = [] if any(not option.startswith("-") for option in options) else [str(folder / "corpus")]
    defaults = ["-timeout=5", "-max_len=1024", "-len_control=0", f"-dict={folder}/words", f"-artifact_prefix={folder}/"]
    atheris.Setup([sys.argv[0], *defaults, *options, *inputs], target.check)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
