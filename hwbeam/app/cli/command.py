"""A command of the table, as click runs it."""

from functools import cached_property
from pathlib import Path
from typing import Any

import click

import hwbeam
from hwbeam.app.cli.commands import COMMANDS


class CallCommand(click.Command):
    """The library is imported only when its flags are needed, so a list of the commands is quick."""

    def __init__(self, name: str) -> None:
        self._full_name = name
        self._command = COMMANDS[name]
        super().__init__(
            name.split()[-1],
            callback=self._run,
            help=f"{self._command.summary}\n\n{self._command.details}",
            short_help=self._command.summary,
            epilog=f"\b\nExample:\n  hwbeam {name} {self._command.example}".rstrip(),
            add_help_option=False,
        )
        del self.params  # so that the property below gives them

    @cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        from hwbeam.app.cli.flags import parameters_of

        return [*self._leading_arguments(), *parameters_of(self._command)]

    @cached_property
    def _help_options(self) -> list[click.Parameter]:
        settings: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False}
        return [
            click.Option(["-h", "short_help"], callback=self._show_common, **settings),
            click.Option(["--help"], callback=self._show_all, **settings),
        ]

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*self.params, *self._help_options]

    def _leading_arguments(self) -> list[click.Parameter]:
        if self._full_name != "boards":
            return []
        return [
            click.Argument(["name"], required=False, metavar="[NAME|FILE|new]"),
            click.Argument(["file"], required=False, type=click.Path(path_type=Path)),
        ]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        from hwbeam.app.cli.hints import advice_for_extra_words, advice_for_unknown_flag, warn_of_repeats
        from hwbeam.app.cli.typed import as_meant

        words = list(args)
        if not ctx.resilient_parsing:  # else the shell is completing
            words = as_meant(self, args)
            before = ctx.obj[: len(ctx.obj) - len(args)]
            ctx.obj = [*before, *words]  # a report's command names the very files that were read
        warn_of_repeats(self, words)
        try:
            return super().parse_args(ctx, list(words))
        except click.UsageError as error:
            is_negative_number = isinstance(error, click.NoSuchOption) and error.option_name[1:2].isdigit()
            has_extra_words = is_negative_number or "unexpected extra argument" in error.message
            if has_extra_words and (advice := advice_for_extra_words(self, words)):
                raise click.UsageError(advice) from error
            if isinstance(error, click.NoSuchOption) and (
                advice := advice_for_unknown_flag(self, error.option_name)
            ):
                raise click.UsageError(advice) from error
            raise

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from hwbeam.app.cli.help import write_all_options

        write_all_options(ctx, formatter)

    def _show_all(self, context: click.Context, parameter: click.Parameter, is_asked: bool) -> None:
        if is_asked and not context.resilient_parsing:
            click.echo(context.get_help())
            context.exit()

    def _show_common(self, context: click.Context, parameter: click.Parameter, is_asked: bool) -> None:
        from hwbeam.app.cli.help import write_common_options

        if not is_asked or context.resilient_parsing:
            return
        formatter = context.make_formatter()
        self.format_usage(context, formatter)
        formatter.write_text(self._command.summary)
        write_common_options(context, formatter)
        formatter.write(f"\nExample:\n  hwbeam {self._full_name} {self._command.example}")
        click.echo(formatter.getvalue().rstrip())
        context.exit()

    def _run(self, **flags: Any) -> int:
        from hwbeam.app.cli.invoke import RUNNERS, invoke

        return RUNNERS.get(self._full_name, invoke)(getattr(hwbeam, self._command.call), flags)
