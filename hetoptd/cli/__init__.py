"""The commands. Each turns its words into a request, calls a function of another folder, and prints the answer.

main       `hetopt`, and the list of its subcommands
daemon     `hetoptd`
frame      the argument parser, and errors as one line with an exit status
commands/  a module for each subcommand
options/   the options that several take, and the requests that those make
output/    tables, JSON and pictures

May import: files, hetopt_launch, inventory, launch, measure, profiles, server, solver, source, store, study, submit.
"""
