"""`hetopt run`: `launching.launch(LaunchRequest(...))` plans a job and has `hetopt_launch` start it.

request    what is asked
launching  the launch from end to end, or its dry run
assigning  its nodes and its plan
spec       running a job as it was measured
results    gathering the ranks' results, where no daemon does
learning   teaching those to a file, under --learn

May import: hetopt_launch, learning, measure, planning, source, tuning.
"""
