"""`station run`: the queue, and sequences from installed packages."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.errors import InputError
from station.cli import views
from station.cli.output import JsonFlag
from station.cli.remote import Count, RequestId, Wait, finish, listed, remote, show

if TYPE_CHECKING:
    from station.client import Client

commands = typer.Typer()
runs = typer.Typer(
    help="Look at the queue, cancel a run, or start a sequence of your own.", no_args_is_help=True
)
commands.add_typer(runs, name="run")


@runs.command("list")
@remote
def list_runs(
    client: "Client",
    queue: Annotated[bool, typer.Option("--queue", help="Only the queue, in the order of work.")] = False,
    count: Count = 20,
    as_json: JsonFlag = False,
) -> None:
    """List runs, newest first."""
    from station.v1.run_pb2 import ListRunsRequest

    found = listed(client.pages(client.rpc.ListRuns, ListRunsRequest(queue_only=queue)), count)
    show({"runs": found}, as_json, lambda _: views.print_runs(found))


@runs.command()
@remote
def cancel(
    client: "Client",
    run_id: Annotated[str, typer.Argument(metavar="RUN", help="The run's id.")],
    request_id: RequestId = "",
    as_json: JsonFlag = False,
) -> None:
    """End a run, queued or running. The queue goes on."""
    from station.v1.run_pb2 import CancelRunRequest

    client.rpc.CancelRun(CancelRunRequest(request_id=request_id, run_id=run_id))
    show(client.wait(run_id, 10), as_json, lambda run: views.print_runs([run]))


@runs.command()
@remote
def start(
    client: "Client",
    sequence: Annotated[str, typer.Argument(help="The sequence's entry point.")],
    parameters: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Passed to it.")
    ] = None,
    request_id: RequestId = "",
    wait: Wait = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a sequence from an installed package."""
    from station.v1.run_pb2 import RunSequenceRequest

    if strays := [pair for pair in parameters or () if "=" not in pair]:
        raise InputError(f"{strays[0]!r}: write a parameter as KEY=VALUE")
    pairs = dict(pair.split("=", 1) for pair in parameters or ())
    run = client.rpc.RunSequence(
        RunSequenceRequest(request_id=request_id, sequence=sequence, parameters=pairs)
    ).run
    finish(
        client,
        run,
        wait=wait,
        as_json=as_json,
        view=lambda run: views.print_fields({"Run": run["id"], **run["outputs"]}),
    )
