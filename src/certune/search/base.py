"""The one interface behind which every way of finding a controller stands."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from certune.analysis.worst_case.refute import Refutation
from certune.equations.controllers import Controller
from certune.equations.sets import NamedPoint
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.inputs import Checked
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run

Record = Mapping[str, float | None]  # one iteration; "value" is what the method drives down


@dataclass(frozen=True)
class Proposal:
    """What a method found. None of it is believed until it has been refuted, proved and checked.

    Attributes
    ----------
    controller : Controller or None
        The answer or, after a `failure`, the best attempt if there is one.
    failure : str or None
        The step at which the method failed, and what to try.
    bound : float or None
        The method's own claim: on the minimized goal or, from `widen`, on the margin.
    notes : tuple of str
        Sentences for the result's message.
    places : tuple
        Plants that the method knows to be hard.
    provisional : bool
        `revise` has a tamer controller in reserve, so a proof should not be pursued for long.
    start : str or None
        Where the search began, in words.
    refutation : Refutation or None
        The worst cases of the controller, if the method has sought them already.
    memory : object
        Whatever `revise` needs to go on.
    prices : dict
        Of the requirements that bind, by key.
    """

    controller: Controller | None
    failure: str | None = None
    bound: float | None = None
    history: tuple[Record, ...] = ()
    ellipsoid: Ellipsoid | None = None
    notes: tuple[str, ...] = ()
    places: tuple[NamedPoint, ...] = ()
    provisional: bool = False
    start: str | None = None
    refutation: Refutation | None = None
    memory: object = None
    prices: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Method(Checked):
    """A method's options are its fields; the problem comes with each call.

    Methods watch ``run.clock`` and return the best that they have when it expires.
    """

    name: ClassVar[str]
    keeps_initial: ClassVar[bool] = False  # whether the given start is the answer if none is better
    #: Whether it has a sufficient condition of its own, without which no result is credited to it.
    has_condition: ClassVar[bool] = False
    #: Whether that condition is one Lyapunov matrix, which lets the parameters vary in time.
    is_quadratic: ClassVar[bool] = False

    @property
    def label(self) -> str:
        """The name under which its results are reported."""
        return self.name

    def objection(self, problem: Problem) -> str | None:
        """Why the method does not cover the problem, as in "it needs continuous time"."""
        return None

    def propose(self, problem: Problem, run: Run) -> Proposal:
        raise NotImplementedError

    def revise(
        self, proposal: Proposal, found: Refutation, result: Result, run: Run
    ) -> Proposal | None:
        """Another controller, in the light of how the last one fared; None to leave it at that."""
        return None

    def widen(
        self, problem: Problem, vary: tuple[str, ...], redesign: bool, run: Run
    ) -> Proposal | None:
        """The method's own algorithm for a margin, for `problem.initial` unless `redesign`.

        None if it has none. A design is then repeated on ever larger sets.
        """
        return None
