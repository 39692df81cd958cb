"""`hetopt completion`."""

import argparse

import argcomplete

EXAMPLE = 'eval "$(hetopt completion bash)"'


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish", "tcsh"))


def run(args: argparse.Namespace) -> int:
    print(argcomplete.shellcode(["hetopt"], shell=args.shell))
    return 0
