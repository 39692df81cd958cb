"""The profiling campaign: run each processor's kernel at each size, and time and meter it.

spec        the YAML file that describes a campaign
worklist    what there is to measure, and how much of it is done
campaign    working through the worklist
trials      one repetition: all kernels together, or some of them under a meter
meters      the meters in use, with their idle power
estimate    Student's t interval and the rule for stopping; pure
journal     the samples on disk, which is what makes a campaign resume
conditions  which keys of the spec each sample depends on
results     samples -> profiles, holes and the additivity table
recipes     the spec as what a launch needs, so that a job runs as it was measured

budget      a campaign within a time budget, one experiment after another, and how far it got
grid        what is known of a processor at each size and setting, and what more would cost
gains       what measuring each point would be worth; pure
choosing    the next experiment; pure
forecast    what runs will cost, and the time that is left; pure

worker      the campaign's end of one processor's agent
agent       the process on the processor's node that runs its kernel and reads its meter; started by name
kernel      running one command, and leaving nothing behind

May import: files, prediction, profiles.
"""
