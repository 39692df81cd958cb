"""The folder of hetopt.h, for a compiler's -I: `python -m hetopt.include` prints it.

May import: no folder beside it.
"""

__all__: list[str] = []
