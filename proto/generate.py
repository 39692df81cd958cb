"""Generate the Python stubs from the .proto files: `python proto/generate.py [FOLDER]`, into client/ by default."""

import sys
from pathlib import Path

from grpc_tools import protoc

PROTO = Path(__file__).resolve().parent
PLUGINS = Path(sys.executable).parent


def generate(folder: Path) -> int:
    """Return protoc's exit status."""
    return int(
        protoc.main(
            [
                "protoc",
                f"--proto_path={PROTO}",
                f"--plugin=protoc-gen-mypy={PLUGINS / 'protoc-gen-mypy'}",
                f"--plugin=protoc-gen-mypy_grpc={PLUGINS / 'protoc-gen-mypy_grpc'}",
                f"--python_out={folder}",
                f"--grpc_python_out={folder}",
                f"--mypy_out=quiet:{folder}",
                f"--mypy_grpc_out=quiet:{folder}",
                *sorted(map(str, PROTO.rglob("*.proto"))),
            ]
        )
    )


if __name__ == "__main__":
    sys.exit(generate(Path(sys.argv[1]) if len(sys.argv) > 1 else PROTO.parent / "client"))
