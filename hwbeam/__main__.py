"""The entry point. It imports the rest inside its guard, so that even an early Ctrl-C shows no traceback."""

import sys
from typing import NoReturn


def main() -> NoReturn:
    try:
        from hwbeam.app import cli

        cli.main()
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
