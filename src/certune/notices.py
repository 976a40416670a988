"""Tell the user something at once, without stopping the run."""

import logging

# At the level of a warning, Python prints a record even if logging was never set up.
LOGGER = logging.getLogger("certune")


def notify(sentence: str) -> None:
    LOGGER.warning("%s", sentence)
