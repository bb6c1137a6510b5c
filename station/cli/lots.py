"""`station lot` and `station results`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from station.cli import views
from station.cli.follow import follow
from station.cli.output import JsonFlag, print_warnings
from station.cli.remote import Count, Reason, RequestId, Wait, listed, remote, show

if TYPE_CHECKING:
    from station.client import Client
    from station.v1.lot_pb2 import Lot

commands = typer.Typer()
lot = typer.Typer(help="Test lots, and release or retest them.", no_args_is_help=True)
commands.add_typer(lot, name="lot")

LotId = Annotated[str, typer.Argument(metavar="LOT", help="The lot's id.")]


@lot.command()
@remote
def run(
    client: "Client",
    recipe: Annotated[str, typer.Option(help="The recipe's name.")],
    lot_id: Annotated[str, typer.Option("--lot", help="An id that is new to the station.")],
    serials: Annotated[Path | None, typer.Option(help="One serial a line, or a CSV.")] = None,
    column: Annotated[str | None, typer.Option(help="The CSV column that holds the serials.")] = None,
    is_open: Annotated[bool, typer.Option("--open", help="Keep the lot open for `station lot add`.")] = False,
    request_id: RequestId = "",
    wait: Wait = False,
    as_json: JsonFlag = False,
) -> None:
    """Submit a lot."""
    from metrology.files.serials import read_serials
    from station.names import require_serials
    from station.v1.lot_pb2 import SubmitLotRequest

    listing = read_serials(serials, column) if serials else None
    names = listing.serials if listing else ()
    require_serials(names)
    print_warnings(listing.warnings if listing else ())
    request = SubmitLotRequest(
        request_id=request_id, lot_id=lot_id, recipe=recipe, serials=names, open=is_open
    )
    _report(client, client.rpc.SubmitLot(request).lot, wait=wait, as_json=as_json)


@lot.command()
@remote
def add(
    client: "Client",
    lot_id: LotId,
    serials: Annotated[list[str] | None, typer.Argument(help="The serials to test next.")] = None,
    close: Annotated[bool, typer.Option("--close", help="No more will follow.")] = False,
    request_id: RequestId = "",
    as_json: JsonFlag = False,
) -> None:
    """Add serials to an open lot, or close it."""
    from station.v1.lot_pb2 import AddSerialsRequest

    request = AddSerialsRequest(request_id=request_id, lot_id=lot_id, serials=serials, close=close)
    show(client.rpc.AddSerials(request).lot, as_json, lambda lot: views.print_lots([lot]))


@lot.command("show")
@remote
def show_lot(client: "Client", lot_id: LotId, wait: Wait = False, as_json: JsonFlag = False) -> None:
    """Show a lot's verdicts, its disposition and the serials in doubt."""
    _report(client, client.lot(lot_id), wait=wait, as_json=as_json)


@lot.command("list")
@remote
def list_lots(
    client: "Client",
    disposition: Annotated[
        Literal["pending", "released", "held"] | None, typer.Option(help="Only these.")
    ] = None,
    count: Count = 20,
    as_json: JsonFlag = False,
) -> None:
    """List lots, newest first."""
    from station.messages import to_message
    from station.v1.lot_pb2 import ListLotsRequest

    request = to_message(ListLotsRequest, {"disposition": disposition})
    lots = listed(client.pages(client.rpc.ListLots, request), count)
    show({"lots": lots}, as_json, lambda _: views.print_lots(lots))


@lot.command()
@remote
def retest(
    client: "Client",
    lot_id: LotId,
    serials: Annotated[list[str] | None, typer.Argument(help="All that are in doubt if left out.")] = None,
    request_id: RequestId = "",
    wait: Wait = False,
    as_json: JsonFlag = False,
) -> None:
    """Test a held lot's doubtful serials again."""
    from station.v1.lot_pb2 import RetestLotRequest

    request = RetestLotRequest(request_id=request_id, lot_id=lot_id, serials=serials)
    _report(client, client.rpc.RetestLot(request).lot, wait=wait, as_json=as_json)


@lot.command()
@remote
def release(
    client: "Client", lot_id: LotId, reason: Reason, request_id: RequestId = "", as_json: JsonFlag = False
) -> None:
    """Release a held lot in spite of its doubts."""
    from station.v1.lot_pb2 import ReleaseLotRequest

    request = ReleaseLotRequest(request_id=request_id, lot_id=lot_id, reason=reason)
    show(client.rpc.ReleaseLot(request).lot, as_json, lambda lot: views.print_lots([lot]))


@commands.command()
@remote
def results(
    client: "Client",
    serial: Annotated[str, typer.Argument(help="The DUT's serial.")],
    as_json: JsonFlag = False,
) -> None:
    """Find every result of a serial."""
    from station.names import require_name

    found = listed(client.results(serial=require_name("serial", serial)))
    show({"results": found}, as_json, lambda _: views.print_results(found))


def _report(client: "Client", lot: "Lot", *, wait: bool, as_json: bool) -> None:
    from station.messages import to_plain

    run = follow(client, lot.run_id) if wait else None
    # The lot first: if it says finished, the results read after it are all there.
    document = to_plain(client.lot(lot.id))
    results = listed(client.results(lot_id=lot.id))
    document["duts"] = [result for result in results if not result["superseded"]]
    document["superseded"] = [result for result in results if result["superseded"]]
    if run and run["state"] != "finished":
        show(document | {"reason": run["reason"], "message": run["message"]}, as_json, views.print_lot)
        typer.echo(f"error: {run['message']}", err=True)
        raise typer.Exit(1)
    show(document, as_json, views.print_lot)
    if document["disposition"] == "held":
        print_warnings([f"The lot is held, with {document['doubt_count']} serials in doubt. Do not ship it."])
