"""`hetopt learning`: show, freeze or resume an application's learning from reported runs, and decide held moves."""

import argparse
import shlex
from collections.abc import Sequence

from hetopt.errors import NotFound
from hetopt.printable import printable
from hetopt.runs import HeldMove, Learning, ProcessorLearning
from hetopt.units import parse_size
from hetoptd.cli.frame import typed
from hetoptd.cli.options.connection import add_connection_options, connect
from hetoptd.cli.output.device_factors import print_devices
from hetoptd.cli.output.tables import (
    SCREEN_ROWS,
    add_all_option,
    add_json_option,
    counted,
    print_json,
    print_left_out,
    print_table,
)
from hetoptd.source.daemon import devices_of

EXAMPLE = "hetopt learning show dgemm\nhetopt learning freeze dgemm"

_ACTIONS = {
    "show": "show how the current profiles differ from the uploaded ones",
    "freeze": "keep the profiles as they are; runs are still recorded",
    "resume": "learn from the runs that come from now on",
    "set": "declare whether the ranks wait for each other",
    "accept": "apply moves that are held as implausible",
    "drop": "forget moves that are held as implausible",
    "reset": "forget what was learned of some devices, as after a repair",
}
_EXAMPLE_ENDINGS = {"set": " --independent-ranks", "accept": " 1 2", "drop": " all", "reset": " --nodes gpu07 --slot 1"}
_MOVES_SHOWN = 6


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in _ACTIONS.items():
        example = f"hetopt learning {name} dgemm{_EXAMPLE_ENDINGS.get(name, '')}"
        action = actions.add_parser(name, help=summary, description=f"{summary.capitalize()}.", example=example)
        action.add_argument("app", metavar="NAME", help="the application")
        action.set_defaults(frozen={"freeze": True, "resume": False}.get(name), independent_ranks=None)
        if name == "set":
            action.add_argument(
                "--independent-ranks",
                action=argparse.BooleanOptionalAction,
                required=True,
                help="no rank waits for another, so wall time may stand in for a kernel's time",
            )
        if name in ("accept", "drop"):
            action.add_argument(
                "moves", nargs="+", type=typed(_parse_move), metavar="MOVE", help="a number that show lists, or all"
            )
        if name == "reset":
            action.add_argument("--nodes", required=True, metavar="HOSTS", help="such as gpu[01-04]")
            action.add_argument("--slot", type=int, metavar="N", help="only this place in each node's inventory list")
        add_all_option(action, "every processor, device and held move")
        add_json_option(action)
        add_connection_options(action)


def _parse_move(text: str) -> int | None:
    """None stands for all."""
    return None if text == "all" else parse_size(text)


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        if args.action == "reset":
            client.reset_devices(args.app, args.nodes, args.slot)
        if args.action in ("show", "reset"):
            learning = client.learning(args.app)
        elif args.action in ("accept", "drop"):
            numbers = args.moves
            if None in numbers and not (numbers := [move.number for move in client.learning(args.app).held_moves]):
                raise NotFound(f"no move of {args.app!r} is held, so there is none to {args.action}")
            learning = (client.accept_moves if args.action == "accept" else client.drop_moves)(args.app, numbers)
        else:
            learning = client.set_learning(args.app, frozen=args.frozen, independent_ranks=args.independent_ranks)
        devices = devices_of(client, args.app)
    if args.json:
        print_json(learning.to_json() | ({"devices": list(map(vars, devices))} if devices else {}))
    else:
        _print_learning(learning, everything=args.all)
        if devices:
            print_devices(devices, everything=args.all)
        if learning.held_moves:
            _print_moves(learning.app, learning.held_moves, everything=args.all)
    return 0


def _print_learning(learning: Learning, *, everything: bool) -> None:
    source = "kernel times or wall times" if learning.independent_ranks else "kernel times"
    state = "learning is frozen" if learning.frozen else f"learning from {source}"
    learned = f", learned on top of {learning.base_revision}" if learning.revision != learning.base_revision else ""
    pending = f"; runs pending: {learning.pending_runs}" if learning.pending_runs else ""
    print(f"{printable(learning.app)}: {state}; revision {learning.revision}{learned}{pending}")
    errors = {"time": learning.time_error, "energy": learning.energy_error}
    if known := [f"{quantity} {error:.1%}" for quantity, error in errors.items() if error is not None]:
        print(f"median prediction error of recent runs: {', '.join(known)}")
    print()
    headers = ("processor", "time factor", "energy factor", "corrected points", "runs", "remarks")
    shown = processors = learning.processors
    many = len(processors) > SCREEN_ROWS
    if many and not everything:
        shown = tuple(sorted(processors, key=_change, reverse=True)[:SCREEN_ROWS])
        print("The most changed first:")
    print_table(headers, map(_row, shown), left=(0, 5))
    if many:
        print_left_out(len(processors) - len(shown), "processor")
        changed = sum(_change(each) > (0, 0, 0) for each in processors)
        stale = sum(each.stale for each in processors)
        print(f"Total: {counted(len(processors), 'processor')}, {changed:,} changed or held back, {stale:,} stale")


def _change(each: ProcessorLearning) -> tuple[float, int, int]:
    return max(abs(each.time_factor - 1), abs(each.energy_factor - 1)), each.held_back, each.corrected_points


def _row(each: ProcessorLearning) -> tuple[str, ...]:
    remarks = ["stale"] if each.stale else []
    if each.held_back:
        remarks.append(f"{each.held_back} held back")
    factors = (f"{each.time_factor:.3f}", f"{each.energy_factor:.3f}")
    return each.processor, *factors, str(each.corrected_points), str(each.runs), ", ".join(remarks)


def _print_moves(app: str, moves: Sequence[HeldMove], *, everything: bool) -> None:
    shown = moves if everything else moves[:_MOVES_SHOWN]
    print("\nHeld as implausible:")
    headers = ("move", "of", "factor", "runs", "reported by", "contradicted by")
    print_table(headers, (_move_row(move, everything=everything) for move in shown), left=(1, 4, 5))
    print_left_out(len(moves) - len(shown), "move")
    name = printable(shlex.quote(app))
    print(f"Decide with hetopt learning accept {name} MOVE, or hetopt learning drop {name} MOVE.")


def _move_row(move: HeldMove, *, everything: bool) -> tuple[str, ...]:
    def some(names: Sequence[str]) -> str:
        return ", ".join(names) if everything or len(names) <= 2 else f"{names[0]} and {len(names) - 1:,} more"

    point = "" if move.size is None else f" at {move.size}" + (f" ({move.setting})" if move.setting else "")
    what = f"{move.quantity} of {some(move.processors)}{point}"
    return (
        str(move.number),
        what,
        f"{move.factor:.4g}",
        str(move.runs),
        some(move.reporters),
        some(move.contradicted_by),
    )
