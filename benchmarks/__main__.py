"""python -m benchmarks [NAME...]: print each figure beside its target, and exit 1 if one is missed."""

import sys
from importlib import import_module
from pathlib import Path

NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if "\ndef run(" in path.read_text("utf-8")
]


def main() -> int:
    unknown = set(sys.argv[1:]) - set(NAMES)
    if unknown:
        print(f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}", file=sys.stderr)
        return 2
    missed = 0
    for name in sys.argv[1:] or NAMES:
        print(f"\n{name}")
        for figure in import_module(f"benchmarks.{name}").run():
            print(f"  {figure}", flush=True)
            missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
