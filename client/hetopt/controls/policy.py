"""What a site lets Slurm's jobs set: a YAML list that only root can write.

- {kind: nvml-power, min: 100W, max: 300W}
- {kind: hwmon, gpus: amd, min: 200W, max: 500W}
"""

from dataclasses import dataclass
from pathlib import Path

from hetopt.controls.interface import Description, SettingRange, value_of
from hetopt.controls.journal import check_trusted
from hetopt.controls.kinds import checked, module_of
from hetopt.errors import BadInput
from hetopt.host.gpus import VISIBLE


@dataclass(frozen=True)
class Allowed:
    description: Description
    maker: str | None
    """Whose GPUs Slurm's numbers mean. None if the control acts on CPUs or on the node."""
    range: SettingRange


def read_policy(path: Path) -> dict[str, Allowed]:
    """By kind."""
    import yaml

    try:
        check_trusted(path)
        entries = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not YAML: {' '.join(str(error).split())[:200]}") from None
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise BadInput(f"{path} must be a list of lines like - {{kind: nvml-power, min: 100W, max: 300W}}")
    policy = {}
    for number, entry in enumerate(entries, 1):
        try:
            allowed = _allowed(entry)
            if (kind := allowed.description["kind"]) in policy:
                raise BadInput(f"{kind} is listed twice; keep one")
        except BadInput as error:
            raise BadInput(f"{path}, entry {number}: {error}") from None
        policy[kind] = allowed
    return policy


def _allowed(entry: dict[str, object]) -> Allowed:
    if any(entry.get(key) is None for key in ("kind", "min", "max")):
        raise BadInput("it needs the keys kind, min and max, each with a value")
    kind = str(entry["kind"]).lower()
    maker = "nvidia" if kind.startswith("nvml") else entry.get("gpus")
    if maker not in (None, *VISIBLE) or (kind == "hwmon" and maker not in ("amd", "intel")):
        raise BadInput("name the maker of the node's GPUs, like gpus: amd")
    ours = ("gpus",) if kind == "command" else ("gpus", "min", "max")
    description = checked(
        {key: value for key, value in entry.items() if key not in ours}, f"{maker}:0" if maker else None
    )
    if maker and module_of(kind).MAKERS == ():
        raise BadInput(f"{kind} acts on CPUs; remove gpus")
    unit = module_of(kind).UNIT or description["unit"]
    low, high = (value_of(str(entry[end]), unit) for end in ("min", "max"))
    if low > high:
        raise BadInput("min is above max; swap them")
    return Allowed(description, str(maker) if maker else None, SettingRange(low, high, unit))
