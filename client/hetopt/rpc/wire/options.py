"""Goals, planning options and an application's defaults <-> their messages."""

from typing import Any

from hetopt.goal import OBJECTIVES, Goal, MeantFraction
from hetopt.learn import Learn
from hetopt.options import OPTIONS, Defaults, Options
from hetopt.v1 import plans_pb2 as pb

_OBJECTIVES = {name: getattr(pb.Goal, name.upper()) for name in OBJECTIVES}
_OBJECTIVE_NAMES = {number: name for name, number in _OBJECTIVES.items()}
_KEYWORDS = {option.keyword for option in OPTIONS.values()}
_NO_OPTIONS = Options()


def fill_goal(message: pb.Goal, goal: Goal) -> None:
    for name, value in vars(goal).items():
        if value is not None:
            setattr(message, name, _OBJECTIVES[value] if name == "minimize" else value)


def decode_goal(goal: pb.Goal) -> Goal:
    given: dict[str, Any] = {}
    for field, value in goal.ListFields():
        if field.name == "minimize":
            given["minimize"] = _OBJECTIVE_NAMES.get(value, str(value))
        else:
            given[field.name] = MeantFraction(value)
    return Goal(**given)


def fill_options(problem: pb.Problem, options: Options) -> None:
    for keyword, value in options.given.items():
        if keyword == "power":
            problem.power.update(dict(value))
        else:
            setattr(problem, keyword, value)


def decode_options(problem: pb.Problem) -> Options:
    given = {field.name: value for field, value in problem.ListFields() if field.name in _KEYWORDS}
    return Options.of(**given) if given else _NO_OPTIONS


def encode_defaults(defaults: Defaults) -> pb.Defaults:
    message = pb.Defaults()
    fill_goal(message.goal, defaults.goal)
    fill_options(message.options, defaults.options)
    return message


def decode_defaults(message: pb.Defaults) -> Defaults:
    return Defaults(decode_goal(message.goal), decode_options(message.options))


def fill_learn(message: pb.Learn, learn: Learn) -> None:
    message.SetInParent()
    message.max_shares.update(learn.max_shares)
    for name, settings in learn.settings.items():
        message.settings[name].settings.extend(settings)


def decode_learn(message: pb.Learn) -> Learn:
    return Learn.of(dict(message.max_shares), {name: list(each.settings) for name, each in message.settings.items()})
