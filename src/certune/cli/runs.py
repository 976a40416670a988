"""The commands design, analyze, margin and verify."""

import tomllib
from argparse import Namespace
from collections.abc import Callable

from certune.cli.identify import DATA_SUFFIXES, problem_from_data
from certune.cli.session import command_run
from certune.cli.terminal import show_result, show_verdict
from certune.errors import InputError
from certune.io.atomic import check_writable
from certune.io.formats.controller_file import load_controller
from certune.io.formats.problem_file import load_problem
from certune.io.formats.result_file import DamagedResult, load_result, save_result
from certune.io.input_files import recording
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run
from certune.search.base import Method
from certune.workflows.given import about_controller
from certune.workflows.verification import verify as verify_result


def design(arguments: Namespace) -> int:
    from certune.workflows import design as designing
    from certune.workflows.optimum import optimal_design

    method, work = _method(arguments), optimal_design if arguments.optimal else designing.design
    return _run(arguments, lambda problem, run: work(problem, method, run))


def analyze(arguments: Namespace) -> int:
    from certune.workflows import analyze as analyzing
    from certune.workflows import margin as bracketing

    def work(problem: Problem, run: Run) -> Result:
        question = bracketing.rounding if arguments.rounding else analyzing.analyze
        return question(_with_given_controller(problem, arguments), run, arguments.test)

    return _run(arguments, work)


def margin(arguments: Namespace) -> int:
    from certune.workflows import margin as bracketing

    method, vary = _method(arguments), tuple(arguments.vary)

    def work(problem: Problem, run: Run) -> Result:
        problem = _with_given_controller(problem, arguments)
        return bracketing.margin(problem, method, vary, arguments.design, run, arguments.test)

    return _run(arguments, work)


def verify(arguments: Namespace) -> int:
    try:
        result = load_result(arguments.result)
    except DamagedResult as error:
        show_verdict("rejected", str(error))
        return 1
    verdict = verify_result(result)
    show_verdict(result.status if verdict else "rejected", verdict.message)
    return 0 if verdict else 1


def _run(arguments: Namespace, work: Callable[[Problem, Run], Result]) -> int:
    output = arguments.output
    if output:
        check_writable(output)
        if output.exists() and arguments.problem.exists() and output.samefile(arguments.problem):
            raise InputError(f"-o {output} would overwrite the problem. Choose another name.")
    with command_run(arguments, arguments.time_limit) as run:
        problem = _load(arguments)
        if output:
            check_writable(output, problem.plant.files)
        result = work(problem, run)
    try:
        if output:
            save_result(result, output)
    finally:  # if the disk is full, the controller is at least on the screen
        show_result(result)
    return 0 if result.proved else 1


def _load(arguments: Namespace) -> Problem:
    path = arguments.problem
    if "columns" not in arguments:
        return load_problem(path)
    if path.suffix.lower() in DATA_SUFFIXES:
        return problem_from_data(path, arguments)
    if arguments.columns or arguments.before is not None or arguments.model:
        raise InputError("--columns, --before and --model are for a file of data. Remove them.")
    return load_problem(path)


def _with_given_controller(problem: Problem, arguments: Namespace) -> Problem:
    path, variable = arguments.controller, arguments.variable
    is_model_file = path is not None and path.suffix.lower() in (".mat", ".npz")
    if variable is not None and not is_model_file:
        raise InputError("--variable picks from a .mat or .npz file. Give one with --controller.")
    if path is None:
        return problem
    with recording() as files:
        given = load_controller(path, variable) if is_model_file else load_result(path)
    if is_model_file:
        problem.plant.files |= files
        if arguments.output:
            check_writable(arguments.output, files)
    return about_controller(problem, problem.read_controller(given, "--controller"), "--controller")


def _method(arguments: Namespace) -> Method:
    from certune.workflows.methods import method_named

    options = {}
    for option in arguments.option:
        key, equals, text = option.partition("=")
        if not equals:
            raise InputError(f"--option {option} has no value. Write KEY=VALUE.")
        try:
            options[key] = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            options[key] = text
    return method_named(arguments.method, options)
