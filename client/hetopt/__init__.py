"""The client of hetoptd. It loads neither numpy nor the daemon's code."""

from hetopt.errors import (
    BadInput,
    Cancelled,
    DeadlineExceeded,
    Denied,
    HetoptError,
    Infeasible,
    LimitExceeded,
    NotFound,
    Unavailable,
)
from hetopt.goal import Goal
from hetopt.request import Request
from hetopt.results import Front, Plan, Point

__all__ = [
    "BadInput",
    "Cancelled",
    "DeadlineExceeded",
    "Denied",
    "Front",
    "Goal",
    "HetoptError",
    "Infeasible",
    "LimitExceeded",
    "NotFound",
    "Plan",
    "Point",
    "Request",
    "Unavailable",
]
