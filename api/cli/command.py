"""How a function becomes a command: groups of options, an example, and no option given twice."""

from collections.abc import Callable
from copy import copy
from dataclasses import is_dataclass
from functools import wraps
from inspect import signature
from typing import Annotated, Any, get_args

from typer import Typer
from typer.core import TyperCommand, TyperGroup

from fermibeads.model import InputError

Function = Callable[..., Any]


def command(example: str, **makers: Function) -> Callable[[Function], Function]:
    """Declares a command, with an example for its help.

    An argument whose type is a dataclass stands for a group of options, one for each field. So does
    one that is named in `makers`, with an option for each argument of that function.
    """

    def decorate(command: Function) -> Function:
        declared = signature(command)
        kinds = {name: argument.annotation for name, argument in declared.parameters.items()}
        makers.update({name: kind for name, kind in kinds.items() if is_dataclass(kind)})  # type: ignore[misc]
        parts = {name: signature(maker).parameters for name, maker in makers.items()}

        @wraps(command)
        def made(**given: object) -> object:
            for name, maker in makers.items():
                given[name] = maker(**{option: given.pop(option) for option in parts[name]})
            return command(**given)

        groups = (parts[k].values() if k in parts else [p] for k, p in declared.parameters.items())
        options = [p.replace(kind=p.KEYWORD_ONLY) for group in groups for p in group]
        made.__annotations__ = {option.name: option.annotation for option in options}
        vars(made).update(__signature__=declared.replace(parameters=options), example=example)
        return made

    return decorate


def with_help(**texts: str | None) -> Callable[[Function], Function]:
    """Gives shared options of a declared command the help that is true of this command.

    None hides an option that the command refuses. It is still read, so the refusal can say why.
    """

    def decorate(made: Function) -> Function:
        declared = signature(made)
        options = dict(declared.parameters)
        for name, text in texts.items():
            kind, option = get_args(options[name].annotation)
            option = copy(option)
            option.help, option.hidden = text or option.help, text is None
            made.__annotations__[name] = annotation = Annotated[kind, option]
            options[name] = options[name].replace(annotation=annotation)
        vars(made)["__signature__"] = declared.replace(parameters=list(options.values()))
        return made

    return decorate


class _WithExample:
    """A command whose `epilog` is an example, which is shown unbroken so that it can be copied."""

    epilog: str | None

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            formatter.write(f"  fermibeads {self.epilog}\n")


class CommandGroup(_WithExample, TyperGroup):
    """A group of commands. Its help lists derive first, each with its whole first sentence."""

    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=lambda name: name != "derive")

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        names = self.list_commands(ctx)
        with formatter.section("Commands"):
            formatter.write_dl([(k, self.commands[k].get_short_help_str(200)) for k in names])


class Command(_WithExample, TyperCommand):
    """A command that refuses two values for an option that takes one. Typer would keep the last."""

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


def group(about: str, example: str, *commands: Function) -> Typer:
    """A Typer application that has these commands."""
    app = Typer(
        help=about, epilog=example, cls=CommandGroup, add_completion=False, rich_markup_mode=None
    )
    for function in commands:
        app.command(cls=Command, epilog=vars(function)["example"])(function)
    return app
