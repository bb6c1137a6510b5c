"""`station trl-plan`: shows which line serves which frequencies, and suggests lines for a band."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrology.errors import InputError
from station.cli.output import JsonFlag, print_json, print_table, print_warnings

if TYPE_CHECKING:
    from metrology.calibration.segments import LineSet

commands = typer.Typer()

_FREQUENCY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([kmg]?)(?:hz)?\s*", re.I)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_MAX_HZ, _MAX_MM = 1e13, 1e5


@commands.command("trl-plan")
def trl_plan(
    kit: Annotated[Path | None, typer.Argument(help="A kit file with lines.")] = None,
    start: Annotated[str | None, typer.Option(help="The band's lowest frequency, such as 100MHz.")] = None,
    stop: Annotated[str | None, typer.Option(help="The band's highest frequency, such as 8.5GHz.")] = None,
    line_mm: Annotated[
        list[float] | None, typer.Option(help="A line's electrical length, in place of a kit. Repeatable.")
    ] = None,
    through_mm: Annotated[float, typer.Option(help="The through's electrical length, without a kit.")] = 0.0,
    match: Annotated[
        bool, typer.Option("--match", help="Without a kit: a match is at hand for TRM.")
    ] = False,
    permittivity: Annotated[
        float, typer.Option(help="The effective permittivity, for physical lengths.")
    ] = 1.0,
    as_json: JsonFlag = False,
) -> None:
    """Show the TRL segments of a kit or of given lines, and suggest line lengths for a band."""
    from metrology.calibration.segments import LineSet, suggest_lengths_m

    if not 1 <= permittivity <= 1e4:
        raise InputError(f"--permittivity must be from 1 to 10000, not {permittivity:g}")
    band = _band(start, stop)
    lines, match = _lines(kit, line_mm or [], through_mm, match)
    if not lines.lengths_m and not band:
        raise InputError("give a kit with lines, or --line-mm, or a band with --start and --stop")
    lengths_m = suggest_lengths_m(*band, lines.through_m) if band else []
    suggested = LineSet({f"line_{n}": length for n, length in enumerate(lengths_m, 1)}, lines.through_m)
    shown = lines if lines.lengths_m else suggested
    band = band or _own_band(shown, match)
    segments, warnings = shown.describe(match, *band)
    plan: dict[str, Any] = {
        "segments": [vars(segment) for segment in segments],
        "lines": _rows(lines, permittivity),
        "suggested_lines": _rows(suggested, permittivity),
        "warnings": warnings,
    }
    print_warnings(warnings)
    if as_json:
        print_json(plan)
    else:
        _print(plan)


def _band(start: str | None, stop: str | None) -> tuple[float, float] | None:
    if start is None and stop is None:
        return None
    edges = []
    for option, text in (("--start", start), ("--stop", stop)):
        found = _FREQUENCY.fullmatch(text or "")
        edges.append(float(found[1]) * _PREFIXES[found[2].lower()] if found else 0.0)
        if not 1 <= edges[-1] <= _MAX_HZ:
            raise InputError(f"{option} needs a frequency from 1 Hz to 10000 GHz, such as 100MHz or 8.5e9")
    if edges[0] >= edges[1]:
        raise InputError("--stop must be above --start")
    return edges[0], edges[1]


def _lines(
    path: Path | None, lines_mm: list[float], through_mm: float, match: bool
) -> tuple["LineSet", bool]:
    from metrology.calibration.plan import line_set
    from metrology.calibration.segments import LineSet
    from metrology.kits import read_kit

    if path is None:
        if not all(0 <= length <= _MAX_MM for length in (*lines_mm, through_mm)):
            raise InputError(f"--line-mm and --through-mm must be from 0 to {_MAX_MM:g}")
        return LineSet({f"line_{n}": mm / 1e3 for n, mm in enumerate(lines_mm, 1)}, through_mm / 1e3), match
    if lines_mm or through_mm or match:
        raise InputError("give a kit, or --line-mm, --through-mm and --match; not both")
    kit = read_kit(path)
    return line_set(kit, kit.standards), "match" in kit.standards or "sliding_match" in kit.standards


def _own_band(lines: "LineSet", match: bool) -> tuple[float, float]:
    lows, highs = zip(*map(lines.range_hz, lines.lengths_m), strict=True)
    return 0.0 if match else min(lows), max(highs)


def _rows(lines: "LineSet", permittivity: float) -> list[dict[str, Any]]:
    return [
        {
            "id": name,
            "electrical_length_mm": length_m * 1e3,
            "physical_length_mm": length_m * 1e3 / math.sqrt(permittivity),
            "start_hz": lines.range_hz(name)[0],
            "stop_hz": lines.range_hz(name)[1],
        }
        for name, length_m in lines.lengths_m.items()
    ]


def _print(plan: dict[str, Any]) -> None:
    from metrology.grids import format_hz

    def band(row: dict[str, Any]) -> list[str]:
        return [format_hz(row["start_hz"]), format_hz(row["stop_hz"])]

    for key, title in (("lines", "Lines"), ("suggested_lines", "Suggested lines for this band")):
        if plan[key]:
            rows = [
                [
                    row["id"],
                    f"{row['electrical_length_mm']:.5g}",
                    f"{row['physical_length_mm']:.5g}",
                    *band(row),
                ]
                for row in plan[key]
            ]
            print_table(
                title, ["Line", "Electrical (mm)", "Physical (mm)", "20 degrees", "160 degrees"], rows
            )
    rows = [[row["method"].upper(), row["standard"], *band(row)] for row in plan["segments"]]
    print_table("Segments", ["Method", "Standard", "From", "To"], rows)
