"""The file in which the process that binds a node's ranks leaves their bindings for the others."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

from hetopt_launch.workspace import Workspace

if TYPE_CHECKING:
    from hetopt_launch.node.binding import Binding

_NAME = "bindings.json"


def save_bindings(workspace: Workspace, bindings: Mapping[int, Binding]) -> None:
    draft = workspace.path / "bindings.draft"
    draft.write_text(json.dumps({rank: binding.to_json() for rank, binding in bindings.items()}))
    draft.replace(workspace.path / _NAME)


def has_bindings(workspace: Workspace) -> bool:
    return (workspace.path / _NAME).exists()


def load_bindings(workspace: Workspace) -> dict[int, Binding]:
    """Empty on a node with no equipment, which does not pay for importing what binds."""
    if not has_bindings(workspace):
        return {}
    from hetopt_launch.node.binding import Binding

    saved = json.loads((workspace.path / _NAME).read_text())
    return {int(rank): Binding.from_json(each) for rank, each in saved.items()}
