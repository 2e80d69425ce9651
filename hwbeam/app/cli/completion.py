"""The command that prints a shell's completion script."""

import click
from click.shell_completion import get_completion_class

_EXAMPLE = "hwbeam completion bash > ~/.local/share/bash-completion/completions/hwbeam"


@click.command("completion", epilog=f"\b\nExample:\n  {_EXAMPLE}")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a shell's completion script. The example is for bash on Linux."""
    kind = get_completion_class(shell)
    assert kind is not None
    click.echo(kind(context.find_root().command, {}, "hwbeam", "_HWBEAM_COMPLETE").source())
