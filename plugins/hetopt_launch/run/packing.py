"""A launch, packed to travel with the launcher's own command, since the hosts may share no file system.

Linux allows 128 KiB in one argument or variable, and Open MPI joins all arguments into one variable. So what does not
fit in one argument goes on in numbered variables, under a prefix that the launcher forwards without being asked.
"""

import base64
import json
import os
import zlib

from hetopt.errors import HetoptError, LimitExceeded
from hetopt_launch.assignment import Assignment
from hetopt_launch.reporting import Destination
from hetopt_launch.run.launch import PreparedLaunch
from hetopt_launch.run.rendezvous import Rendezvous

PIECE_BYTES = 60_000
# Arguments and variables together get 2 MiB under the usual stack limit.
MAX_BYTES = 1_000_000
_FORMAT = "v1"
# It repeats the arguments for the SPANK plugin, which alone can apply the settings that need root.
PLUGIN_VARIABLE = "SLURM_HETOPT_PARCEL"


def pack(launch: PreparedLaunch, prefix: str) -> tuple[list[str], dict[str, str]]:
    """Return the arguments for `hetopt-rank`, and the variables that must go with them."""
    content = vars(launch) | {
        "assignment": launch.assignment.to_json(),
        "destination": launch.destination and vars(launch.destination),
        "rendezvous": launch.rendezvous and vars(launch.rendezvous),
        "equipment": launch.equipment.to_json() if launch.equipment else None,
    }
    text = base64.b64encode(zlib.compress(json.dumps(content, separators=(",", ":")).encode())).decode()
    if len(text) > MAX_BYTES:
        raise LimitExceeded(
            f"the plan takes {len(text):,} bytes, above the {MAX_BYTES:,} that a launcher can carry; "
            "use the Slurm plugin, or hetopt.mpi.plan in the program"
        )
    first, *rest = (text[start : start + PIECE_BYTES] for start in range(0, len(text), PIECE_BYTES))
    variables = {f"{prefix}HETOPT_PARCEL_{number}": piece for number, piece in enumerate(rest)}
    return [_FORMAT, ",".join([first, *variables])], variables


def unpack(words: list[str]) -> PreparedLaunch:
    """The variables are taken out of the environment, so that the program does not inherit them."""
    if len(words) != 2 or words[0] != _FORMAT:
        raise HetoptError("hetopt-rank is started by hetopt run --launcher; install the same release on every host")
    first, *names = words[1].split(",")
    try:
        text = first + "".join(os.environ.pop(name) for name in names)
        content = json.loads(zlib.decompress(base64.b64decode(text)))
    except (KeyError, ValueError, zlib.error):
        raise HetoptError("the plan did not arrive whole; let the launcher pass on its environment") from None
    content["assignment"] = Assignment.from_json(content["assignment"])
    content["destination"] = content["destination"] and Destination.from_json(content["destination"])
    content["rendezvous"] = content["rendezvous"] and Rendezvous(**content["rendezvous"])
    if content["equipment"]:
        from hetopt_launch.node.equipment import Equipment

        content["equipment"] = Equipment.from_json(content["equipment"])
    return PreparedLaunch(**content)
