"""What holds for every command: no option overrides an earlier one."""

from copy import copy
from typing import Any

from typer import Typer
from typer.core import TyperCommand

from fermibeads.model import InputError


class Command(TyperCommand):
    """Refuses two values for an option that takes one, where Typer would keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        collecting = copy(self)
        collecting.params = [copy(option) for option in self.params]
        for option in collecting.params:
            option.multiple = True
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in self.params:
            single = option.param_type_name == "option" and not option.multiple
            if single and len(set(given.get(option.name or "", ()))) > 1:
                name = " or ".join([*option.opts, *option.secondary_opts])
                raise InputError(f"{name} is given more than once, but takes one value: keep one.")
        return super().parse_args(ctx, args)


def make_strict(app: Typer) -> None:
    """Makes a Command of every command in the app and in its groups."""
    for command in app.registered_commands:
        command.cls = Command
    for group in app.registered_groups:
        if group.typer_instance is not None:
            make_strict(group.typer_instance)
