"""Commands and flags. Nothing heavy is imported here, so that `--help` is quick."""

from argparse import ArgumentParser
from pathlib import Path

from certune.version import __version__

_METHODS = (
    "auto (default), vf-iteration, two-step, linearization, henrion, descriptor-pid, convexify, "
    "ellipsoid or spr-pair; NAME:printed is a published one as its paper prints it"
)


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="certune",
        description="Tune a fixed-structure controller for an uncertain plant, and prove it.",
        epilog="Exit status: 0 proved; 1 not proved; 2 bad input. To begin, try `certune example`.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"certune {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, handler: str, summary: str) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(handler=handler)
        return subparser

    design = command("design", "runs:design", "tune a controller and prove its goals")
    _add_problem(design, ", or measured data for a PI with default goals")
    design.add_argument(
        "--global", action="store_true", dest="optimal",
        help="also prove that no controller within the bounds does much better",
    )  # fmt: skip
    _add_data(design)
    _add_method(design)
    _add_settings(design)

    analyze = command("analyze", "runs:analyze", "find and prove a given controller's worst case")
    _add_problem(analyze)
    _add_given_controller(analyze)
    analyze.add_argument(
        "--rounding", action="store_true",
        help="prove how much relative error each coefficient can take",
    )  # fmt: skip
    _add_settings(analyze)

    margin = command("margin", "runs:margin", "find how far the uncertainty can be scaled")
    _add_problem(margin)
    _add_given_controller(margin)
    margin.add_argument("--design", action="store_true", help="redesign for the largest margin")
    margin.add_argument(
        "--vary", action="append", default=[], metavar="PARAMETER",
        help="scale only this parameter or block, or 'tolerance'; may be repeated",
    )  # fmt: skip
    _add_method(margin)
    _add_settings(margin)

    tradeoff = command("tradeoff", "tradeoff:tradeoff", "design for each value of one limit")
    tradeoff.add_argument("problem", type=Path, metavar="PROBLEM")
    tradeoff.add_argument(
        "--vary", required=True, metavar="WHAT",
        help="a requirement, by its name or as 'require[0]'; sample_time; or order",
    )  # fmt: skip
    tradeoff.add_argument(
        "--values", required=True, nargs="+", metavar="VALUE", help="numbers, or FIRST:LAST:COUNT"
    )
    tradeoff.add_argument("-o", "--output", type=Path, metavar="STEM", help="save STEM-VALUE.json")
    tradeoff.add_argument("--chart", type=Path, metavar="FILE", help="draw it: .png, .svg or .pdf")
    _add_settings(tradeoff)

    verify = command("verify", "runs:verify", "check a result's proof, with no solver")
    verify.add_argument("result", type=Path, metavar="RESULT.json")

    compare = command("compare", "comparison:compare", "run every method that applies")
    compare.add_argument("problems", type=Path, nargs="+", metavar="PROBLEM")
    compare.add_argument(
        "--method", action="append", default=[], metavar="NAME",
        help="compare only this method; may be repeated",
    )  # fmt: skip
    compare.add_argument("--csv", type=Path, metavar="FILE", help="write the table as CSV")
    compare.add_argument("--chart", type=Path, metavar="FILE", help="draw it: .png, .svg or .pdf")
    _add_settings(compare, time_limit="for each method on each problem")

    identify = command("identify", "identify:identify", "make a set of plants from measured data")
    identify.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="logs, or frequency responses"
    )
    identify.add_argument("-o", "--output", type=Path, metavar="PROBLEM.toml")
    _add_data(identify)

    cover = command("cover", "cover:cover", "fit a weight that covers a set of models")
    cover.add_argument(
        "models", type=Path, nargs="+", metavar="FILE",
        help="frequency responses (.csv), or a plant (a problem file, .mat or .npz)",
    )  # fmt: skip
    cover.add_argument("--nominal", type=Path, metavar="FILE", help="default: the first model")
    cover.add_argument("--at", default="input", help="input (default), output or additive")
    cover.add_argument("--order", type=int, default=2, metavar="N", help="of the weight; default 2")

    report = command("report", "outputs:report", "write a result as one HTML page")
    report.add_argument("result", type=Path, metavar="RESULT.json")
    report.add_argument("-o", "--output", type=Path, required=True, metavar="REPORT.html")

    export = command("export", "outputs:export", "write the controller as .mat, .npz or C")
    export.add_argument("result", type=Path, metavar="RESULT.json")
    export.add_argument("-o", "--output", type=Path, required=True, metavar="FILE")
    export.add_argument(
        "--sample-time", type=float, metavar="TIME",
        help="sample a continuous controller, as C needs",
    )  # fmt: skip
    export.add_argument(
        "--computing-delay", action="store_true", help="u is applied one sample after y is read"
    )
    export.add_argument(
        "--block", action="append", dest="blocks", metavar="NAME",
        help="a block of a diagram to write (default: all that are tuned)",
    )  # fmt: skip
    export.add_argument("--single", action="store_true", help="single precision: float in C")
    export.add_argument(
        "--limits", action="append", metavar="[NAME=]LOW:HIGH",
        help="limit every control, or one, in C; write --limits=-1:1 for a negative number",
    )  # fmt: skip
    export.add_argument(
        "--tracking-time", type=float, metavar="TIME",
        help="the time constant of the anti-windup (default: the integral time)",
    )  # fmt: skip
    export.add_argument(
        "--time-limit", type=float, metavar="SECONDS",
        help="for the proof of the sampled loop (default: 60)",
    )  # fmt: skip

    example = command("example", "outputs:example", "list the bundled problems, or copy one out")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: NAME.toml")
    return parser


def _add_data(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("measured data").add_argument
    add(
        "--columns", action="append", default=[], metavar="ROLE=NAME",
        help="a log's time, u, y or setpoint, or the time's unit, as in u=Q1,y=T1",
    )  # fmt: skip
    add("--before", type=float, metavar="INPUT", help="for a log that starts after its step")
    add("--model", metavar="KIND", help="fopdt, sopdt, integrating or an order; default: chosen")


def _add_problem(parser: ArgumentParser, others: str = "") -> None:
    parser.add_argument(
        "problem", type=Path, metavar="PROBLEM", help=f"a TOML or JSON problem file{others}"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="RESULT.json", help="save the result")


def _add_method(parser: ArgumentParser) -> None:
    parser.add_argument("--method", default="auto", metavar="NAME", help=_METHODS)
    parser.add_argument(
        "--option", action="append", default=[], metavar="KEY=VALUE",
        help="an option of the method; may be repeated",
    )  # fmt: skip


def _add_given_controller(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--controller", type=Path, metavar="FILE",
        help="take the controller from a result, .mat or .npz file, not from the problem",
    )  # fmt: skip
    parser.add_argument(
        "--variable", metavar="NAME", help="the controller's name, if that file holds several"
    )
    parser.add_argument(
        "--test", default="auto", metavar="NAME",
        help="prove by one published test only: quadratic, henrion or slack",
    )  # fmt: skip


def _add_settings(parser: ArgumentParser, time_limit: str = "for the whole run") -> None:
    add = parser.add_argument_group("settings").add_argument
    add("--seed", type=int, default=0, metavar="N", help="default 0")
    add("--jobs", type=int, metavar="N", help="processes to use; default all cores")
    add("--time-limit", type=float, metavar="SECONDS", help=f"{time_limit}; default 600")
    add("--gap", type=float, metavar="SHARE", help="how far a bound may be above the worst case")
    add("--solver", default="auto", metavar="NAME", help="interior-point, clarabel or cvxpy:NAME")
    add("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")
