"""The bundled problem files. The first line of each says what it shows."""

from importlib import resources

from certune.model.inputs import choice


def example_names() -> list[str]:
    files = (entry.name for entry in resources.files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in files if name.endswith(".toml"))


def example_name(given: str) -> str:
    """The name of the example that `given` spells, with or without its ending."""
    return choice(given.removesuffix(".toml"), "the example", example_names())


def example_text(name: str) -> str:
    return (resources.files(__name__) / f"{name}.toml").read_text(encoding="utf-8")


def example_summary(name: str) -> str:
    return example_text(name).partition("\n")[0].removeprefix("# ")
