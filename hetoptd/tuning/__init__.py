"""Jobs that tune themselves, under `--learn` and the Balancer alike: what to run next, and the file that remembers.

explorer       the best plan on what is known so far
trials         changing that plan in order to learn
launch_plan    both for one launch, with the line that says what is expected
learning_file  a file of profiles that runs keep up

May import: files, planning, prediction, profiles, solver.
"""
