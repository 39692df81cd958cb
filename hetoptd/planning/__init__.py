"""From what a user asks to the solver's input, and back. Everything that plans goes through it.

problem     profiles, a workload and options; and the profiles that those options make
nodes       the rules for choosing among its nodes, and which of them an answer uses
adjusted    the problem with margins and devices' factors, and the way back from the solver's answer
confidence  a plan whose budgets hold with a given confidence
solving     plans and fronts, with their outlook
answers     a plan with its advice
advice      what another option would give, where the answer could mislead
even        what the even split costs, or any other that no solver chose
sources     profiles from whatever a Python program holds
embedded    `hetoptd.plan` and `hetoptd.front`

May import: files, inventory, prediction, profiles, solver.
"""

from hetoptd.planning.answers import plan
from hetoptd.planning.problem import Problem, check_options, check_step, platform_for
from hetoptd.planning.solving import front

__all__ = ["Problem", "check_options", "check_step", "front", "plan", "platform_for"]
