"""What programs may rely on. tests/fixtures/promises.txt only ever gains lines."""

import inspect
import re
import shutil

import pytest

import hwbeam
from docs.reference import names_in
from tests.support import EXAMPLES, FIXTURES, all_commands


def arguments(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name == "self":
            continue
        where = place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.description
        default = getattr(one.default, "__name__", repr(one.default))
        yield f"python {name}({where}: {one.name}" + f" = {default}" * (one.default is not one.empty) + ")"


def python_api():
    for name in hwbeam.__all__:
        yield f"python {name}"
        value = getattr(hwbeam, name)
        if inspect.isfunction(value):
            yield from arguments(name, value)
        if name.endswith("Options"):
            yield from (f"python {name}({keyword})" for keyword in value.names())
        for member in (
            names_in(value, "Attributes") + names_in(value, "Methods") if inspect.isclass(value) else ()
        ):
            source = "".join(
                inspect.getsource(base) for base in value.__mro__ if base.__module__.startswith("hwbeam")
            )
            assert hasattr(value, member) or re.search(rf"^    {member}:|self\.{member}\b", source, re.M), (
                name,
                member,
            )
            yield f"python {name}.{member}"
            if inspect.isroutine(method := getattr(value, member, None)) and not hasattr(method, "func"):
                yield from arguments(f"{name}.{member}", method)


def flags(name, command):
    for parameter in command.params:
        kind = " (flag)" if getattr(parameter, "is_flag", False) else ""
        for spelling in parameter.opts + parameter.secondary_opts:
            yield f"hwbeam {name} {spelling}{kind}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"hwbeam {name} {spelling} {choice}"


def offered():
    return {
        *python_api(),
        *(line for name, command in all_commands().items() for line in flags(name, command)),
    }


# These defaults became None, so that a value which is given can be told from none. The calls' own tests show
# that giving the old value still works.
UNSET_DEFAULTS = {
    "python design(keyword-only: steer_deg = 0.0)",
    "python design(keyword-only: null_order = 0)",
    "python quantize(keyword-only: seed = 0)",
    "python quantize(keyword-only: effort = 1.0)",
    "python quantize(keyword-only: max_loss_db = 0.5)",
}


def test_the_public_api_and_the_flags_are_those_promised():
    promised, now = set((FIXTURES / "promises.txt").read_text(encoding="utf-8").splitlines()), offered()
    once_required = {re.sub(r" = .*\)$", ")", line) for line in now}  # an argument may gain a default
    promised = {line for line in promised if "variadic keyword: params" not in line}  # no program can name it
    assert not promised - now - once_required - UNSET_DEFAULTS, "a program that uses these would break"
    assert not now - promised, "run `make reference`, once the new names are right for good"


def key_paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield path + key
            yield from key_paths(item, f"{path}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, path)


# Pairs of lines: a command, and the keys that it printed in a release.
RELEASED_KEYS = (FIXTURES / "json-keys.txt").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize(
    ("line", "keys"), list(zip(RELEASED_KEYS[::2], RELEASED_KEYS[1::2], strict=True)), ids=RELEASED_KEYS[::2]
)
def test_the_released_json_keys_are_still_there(cli, line, keys):
    shutil.copytree(EXAMPLES, "examples")
    printed = cli(f"{line} --json", status=int("fault=" in line)).json
    assert not set(keys.split()) - set(key_paths(printed))


if __name__ == "__main__":  # `make reference`
    lines = (FIXTURES / "promises.txt").read_text(encoding="utf-8").splitlines()
    lines += sorted(offered() - set(lines))
    (FIXTURES / "promises.txt").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
