"""Lets kafka-python read past a transaction's marker that compaction has emptied.

The broker keeps the empty batch to remember its producer, and the client would stop at it for good. This
changes a private method of kafka-python, which is pinned for it.
"""

from typing import Any

from kafka.consumer.fetcher import Fetcher


def _is_abort(_: Any, batch: Any) -> bool:
    marker = batch.is_control_batch and next(batch, None)
    return bool(marker and marker.abort)


def allow_empty_markers() -> None:
    Fetcher.PartitionRecords._contains_abort_marker = _is_abort  # pyright: ignore[reportAttributeAccessIssue]
