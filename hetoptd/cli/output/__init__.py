"""What the commands print or draw. Nothing here plans, or calls the daemon.

tables            tables, quantities and JSON
narrow            tables and notes that fit the terminal
answers           plans and fronts
compare           `--compare`
shell_variables   `--format env`
pictures          `--plot`
dry_run           `hetopt run --dry-run`
device_factors    the devices in `hetopt learning show`
measure_progress  a campaign while it runs
measure_summary, measure_coverage  a campaign at its end, and how far one with a time budget got

May import: no folder beside it.
"""
