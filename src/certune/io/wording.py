"""Words that plots, reports and exported files share."""

from certune.model.plant import Plant
from certune.model.result import Result
from certune.verify import Verdict


def printable(text: str) -> str:
    """Control and invisible characters, which could break a file or mislead, are spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def time_unit(plant: Plant) -> str:
    return "sample" if plant.dt is True else "s"


def scope_of_proof(result: Result, verdict: Verdict) -> list[str]:
    """What an accepted proof covers, taken from the problem and not from the message."""
    sentences = []
    if result.margin and (result.margin.proved or 0) < 1:
        sentences.append("Part of the stated set is NOT covered.")
    if verdict.time_varying:
        sentences.append("The loop also stays stable if the parameters vary in time.")
    elif not result.subject.uncertainty().is_single:
        sentences.append("The parameters are taken as unknown but constant.")
    if result.problem.plant.delays:
        sentences.append(
            f"The proof is for the delay's Padé approximation of order {result.problem.plant.pade}"
            ", not for the delay itself."
        )
    return sentences
