"""Finds input that is gone before it was read."""

from typing import NamedTuple


class Span(NamedTuple):
    """What a topic's partition holds now."""

    first: int
    end: int
    """Of what is committed."""
    topic_id: str | None


def loss(span: Span, offset: int | None, topic_id: str | None) -> str | None:
    """`offset` is the next one that we need, or None if it has moved on since `span` was asked for."""
    if topic_id and span.topic_id and topic_id != span.topic_id:
        return "the topic was deleted and made anew"
    if offset is not None and offset > span.end:
        return f"it ends at offset {span.end}, but {offset} had been reached: it was truncated or made anew"
    if offset is not None and offset < span.first:
        return f"offsets {offset} to {span.first - 1} were deleted by retention before they were read"
    return None
