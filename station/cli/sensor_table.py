"""`station sensor table`: builds and checks a power sensor's table, without an instrument."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.output import JsonFlag, print_json, print_table, print_warnings

sensor = typer.Typer(help="Correct a power sensor for the two-port in front of it.", no_args_is_help=True)
commands = typer.Typer()
commands.add_typer(sensor, name="sensor")

_SHOWN_ROWS = 11


@sensor.command("table")
def show_table(
    s2p: Annotated[Path, typer.Argument(help="The two-port, with port 2 facing the sensor.")],
    uncertainty: Annotated[Path | None, typer.Option(help="An uncertainty file (# Hz U).")] = None,
    flip: Annotated[bool, typer.Option("--flip", help="Port 1 of the files faces the sensor.")] = False,
    band_hz: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="START STOP", help="Warn unless the table covers this band."),
    ] = None,
    max_points: Annotated[int, typer.Option(help="Thin a denser sweep to this many points.")] = 1000,
    max_error_db: Annotated[float, typer.Option(help="Refuse if thinning errs by more.")] = 0.1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the files for the vendor's loader to this folder."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Build and check a sensor's S-parameter table."""
    import numpy as np

    from metrology.network import PARAMETER_INDEX
    from metrology.sensors.loader_files import write_loader_files
    from metrology.sensors.table import read_table

    table = read_table(
        s2p, uncertainty, flip=flip, band_hz=band_hz, max_points=max_points, max_error_db=max_error_db
    )
    written = []
    if output:
        files = write_loader_files(table, output, [f"Made from {s2p.name}"])
        written = [str(path) for path in (files.s2p, files.uncertainty) if path]
    print_warnings(table.warnings)
    if as_json:
        print_json(
            {
                "frequencies_hz": table.frequencies_hz.tolist(),
                "s": {
                    name: [[value.real, value.imag] for value in table.s[index].tolist()]
                    for name, index in PARAMETER_INDEX.items()
                },
                "uncertainty": {
                    name: [] if table.uncertainty is None else table.uncertainty[index].tolist()
                    for name, index in PARAMETER_INDEX.items()
                },
                "source_points": table.source_points,
                "thinning_error_db": table.thinning_error_db,
                "digest": table.digest,
                "files": written,
                "warnings": table.warnings,
            }
        )
        return
    points = len(table.frequencies_hz)
    typer.echo(f"Table {table.digest[:12]}: {points:,} point(s)")
    if points < table.source_points:
        typer.echo(
            f"Thinned from {table.source_points:,} points; worst error {table.thinning_error_db:.2g} dB"
        )
    rows = [
        [
            f"{table.frequencies_hz[point] / 1e6:,.9g}",
            f"{20 * np.log10(abs(table.s[1, 0, point])):.3f}",
            "not given" if table.uncertainty is None else f"{table.uncertainty[1, 0, point]:g}",
            f"{abs(table.s[0, 0, point]):.4f}",
            f"{abs(table.s[1, 1, point]):.4f}",
        ]
        for point in np.linspace(0, points - 1, min(points, _SHOWN_ROWS)).round().astype(int)
    ]
    title = f"{len(rows)} of its points" if len(rows) < points else ""
    print_table(title, ["MHz", "S21 (dB)", "Uncertainty (dB)", "|S11|", "|S22|"], rows)
    for path in written:
        typer.echo(f"Wrote {path}")
