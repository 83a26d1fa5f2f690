"""The command that makes a schedule."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import dcp_alloc as da
from dcp_alloc.cli import arguments, pictures, terminal
from dcp_alloc.cli.arguments import LIMIT, AllKeys, Input, Json, Map, Plot, SaveTree, Seed
from dcp_alloc.formats.links import write_links
from dcp_alloc.formats.reading import network_of
from dcp_alloc.formats.tables.files import same_file
from dcp_alloc.tsch.contiki import files


def schedule(
    input: Input,
    /,
    *,
    tradeoff: Annotated[str, Parameter(help="The weights of fairness and of kept cells.")] = "1,1",
    max_handoffs: Annotated[int | None, Parameter(help="A hard limit on previous cells that change.")] = None,
    time_limit: Annotated[float | None, Parameter(help=LIMIT)] = None,
    seed: Seed = 0,
    output: Annotated[Path | None, Parameter(alias="-o", help="Write the schedule here, as CSV.")] = None,
    export: Annotated[
        Path | None, Parameter(help="For Contiki-NG 5: a folder for a whole node, or a header, NAME.h.")
    ] = None,
    addresses: Annotated[Path | None, Parameter(help="For --export: a table of node and address.")] = None,
    save_tree: SaveTree = None,
    plot: Plot = None,
    map: Map = None,
    json: Json = False,
    keys: AllKeys = None,
) -> int:
    """Share each node's one radio out in time slots, by TSCH. Ctrl-C gives the best schedule so far."""
    weights = arguments.weights(tradeoff)
    pictures.check(plot, map)
    if export:
        files.check_target(export)
    elif addresses:
        terminal.complain("warning", "--addresses has no effect without --export")
    if addresses and any(same_file(addresses, each) for each in (output, export, save_tree) if each):
        raise da.InputError(f"{addresses}: this is an input, so it is not overwritten")
    header = export if export and files.is_header(export) else None
    site = arguments.site(input, keys, plot, map, header, plan=output, table=save_tree)
    arguments.require(site, save_tree, map)
    options = {"tradeoff": weights, "max_handoffs": max_handoffs, "time_limit": time_limit, "seed": seed}
    result = terminal.watch(da.schedule, network_of(site), **options)
    if export:  # first, since it can be refused
        result.export(export, addresses)
    if output:
        result.schedule.write(arguments.beside_previous(output, site, result.notes))
    if save_tree:
        write_links(save_tree, result.network)
    pictures.draw(result, plot)
    pictures.draw_map(result.network, map)
    terminal.answer(result.to_dict(), result.sections(), as_json=json)
    return 0
