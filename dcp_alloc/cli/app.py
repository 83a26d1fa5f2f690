"""The commands, and what becomes of their errors."""

import sys
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError, Parameter

from dcp_alloc import InputError, NoPlanError, __version__
from dcp_alloc.cli import comparing, planning, scheduling, studying, terminal

app = App(
    name="dcp-alloc",
    help="Give the links of a wireless sensor network their channels and transmit powers.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
COMMANDS: tuple[Callable[..., int], ...] = (
    planning.demo,
    planning.solve,
    scheduling.schedule,
    planning.verify,
    planning.pareto,
    comparing.compare,
    planning.generate,
    studying.simulate,
    studying.reproduce,
)
for order, command in enumerate(COMMANDS):
    app.command(command, sort_key=order)


def run(arguments: Sequence[str] | None) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # a legacy code page has no arrow, nor every node's name
        sys.stdout.reconfigure(errors="replace")
    try:
        with terminal.showing_warnings():
            return int(app(arguments, exit_on_error=False, print_error=False) or 0)
    except (CycloptsError, InputError) as error:
        terminal.complain("error", str(error))
        return 2
    except NoPlanError as error:
        terminal.complain("no plan", str(error))
        return 1
    except KeyboardInterrupt:
        terminal.complain("stopped", "interrupted before there was anything to report")
        return 1
