"""Finds input that is gone before it was read."""

from ..kafka.spans import Span


def loss(span: Span, offset: int | None, topic_id: str | None) -> str | None:
    """`offset` is the next one that we need, or None if it has moved on since `span` was asked for."""
    if _is_new(span, topic_id):
        return "the topic was deleted and made anew"
    if offset is not None and offset > span.written:
        return (
            f"it ends at offset {span.written}, but {offset} had been reached: it was truncated or made anew"
        )
    if offset is not None and offset < span.first:
        return f"offsets {offset} to {span.first - 1} were deleted by retention before they were read"
    return None


def resumption(span: Span, offset: int, topic_id: str | None) -> int:
    """Where to read on after a loss. What a truncated topic still holds has been counted."""
    return span.first if _is_new(span, topic_id) or offset < span.first else span.written


def _is_new(span: Span, topic_id: str | None) -> bool:
    return bool(topic_id and span.topic_id and topic_id != span.topic_id)
