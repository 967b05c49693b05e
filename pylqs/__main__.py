"""The command line: ``python -m pylqs verify FILE`` and ``python -m pylqs compile``."""

import sys

_USAGE = """usage: python -m pylqs COMMAND

commands:
  verify FILE   check a proof file, and exit with 0 only if it holds
  compile       compile every kernel now, so that no later fit waits for it"""


def main(arguments: list[str]) -> int:
    """Run one command, and return the exit status."""
    match arguments:
        case ["verify", *rest]:
            from pylqs.proofs import checker

            return checker.main(rest)
        case ["compile"]:
            from pylqs.precompile import compile_all

            compile_all()
            return 0
        case ["-h" | "--help"] | ["compile", "-h" | "--help"]:
            print(_USAGE)
            return 0
    print(_USAGE, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
