"""The profiling campaign: run each processor's kernel at each size, and time and meter it.

spec        the YAML file that describes a campaign
worklist      what there is to measure, and how much of it is done
campaign    working through the worklist
budget      the same within a time budget, experiment by experiment, and how far that got
grid      what is known of a processor at each size and setting, and what more would cost
gains       what measuring each point would be worth; pure
choosing    the next experiment; pure
trials      one repetition: all kernels together, or some of them under a meter
meters    the meters in use, with their idle power
estimate    Student's t interval and the rule for stopping; pure
journal     the samples on disk, which is what makes a campaign resume
conditions  which keys of the spec each sample depends on
findings    samples -> profiles, holes and the additivity table
forecast    what runs will cost, and the time that is left; pure
worker      the campaign's end of one processor's agent
agent       the process on the processor's node that runs its kernel and reads its meter
kernel      running one command, and leaving nothing behind
launching   the same spec as what a launch needs
"""
