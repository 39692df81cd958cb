"""Planning a job step from inside Slurm. plugins/slurm has the C side.

The commands that Slurm or the plugin starts:

spank            `hetopt-slurm`, the plugin's helper, as the job's user
privileged       `hetopt-slurm-root`, which applies and restores settings. Nothing else runs as root.
task_prolog      `hetopt-task-prolog`, for sites that allow no plugin
torchrun_worker  `hetopt-worker`, which gives each of torchrun's workers its share

What they are made of:

options          what the user and the site tell a hook
step_plan        one node's part in planning the step
daemon_call      its one call to the daemon
agreement        falling back to an even split on every node, or on none
step_node        binding the node's ranks, and asking for their settings
metering_helper  the helper staying on to read the meters
background       a slow report that goes on after the step
torchrun         a task that is a torchrun, whose workers are the ranks

May import: guards, node, run, slurm_env.
"""
