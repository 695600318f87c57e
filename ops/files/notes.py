"""Tells the user what was assumed or passed over in a file that could still be read."""

import logging

log = logging.getLogger(__name__)


def note(place: object, text: str) -> None:
    log.warning("note: %s: %s", place, text)
