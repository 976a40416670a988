"""Words that plots, reports and exported files share."""

from certune.model.plant.plant import Plant


def printable(text: str) -> str:
    """Control and invisible characters, which could break a file or mislead, are spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def time_unit(plant: Plant) -> str:
    return "sample" if plant.dt is True else "s"
