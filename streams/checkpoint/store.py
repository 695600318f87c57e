"""A partition's checkpoint as records of a compacted topic.

Each market is a chain of chunks: its whole image, then a patch for each round that changed it. When
the patches outweigh the image, the chain starts again under the same keys, so compaction keeps the
topic within a few times the state's size. The last record of every commit is the head.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ValidationError

from ...schemas.errors import ServiceError
from ...schemas.inputs.events import INPUT_TOPICS
from ...schemas.values import defaults
from ..kafka.reader import Reader
from ..machine.fold import Fold
from ..machine.markets import Basis, Round, RunningMarket
from .image import Image, basis_of, memory_of, state_of
from .patch import apply_patches, make_patch

VERSION = 2
HEAD = b"head"
CLAIM = b"claim"
"""Of a record with no value, which each new owner writes."""
Entry = tuple[bytes, bytes | None]

_CHUNK_BYTES = 500_000
_MOST_PATCHES = 200


class BadCheckpoint(ServiceError):
    pass


class Chain(BaseModel):
    rounds: int = 0
    cut_short: bool = False
    """Whether the last round was published without having converged."""
    chunks: int = 0
    patches: int = 0
    image_bytes: int = 0
    patch_bytes: int = 0
    crc32: int = 0


class Head(BaseModel):
    v: int = 1
    partitions: int
    offsets: dict[str, int] = dict.fromkeys(INPUT_TOPICS, 0)
    topic_ids: dict[str, str | None] = {}
    time: datetime | None = None
    margin: float = defaults.MARGIN
    interval: float = defaults.INTERVAL
    markets: dict[str, Chain] = {}


class Checkpoint:
    """What has been written so far. If a commit fails, it is wrong, and is read again from the topic."""

    def __init__(self, head: Head, images: dict[str, Image] | None = None) -> None:
        self.head, self._images = head, images or {}

    def market(self, name: str) -> RunningMarket:
        image = self._images[name]
        market = RunningMarket(state_of(name, image), self.head.markets[name].rounds, memory_of(image))
        if market.state.is_frozen:
            market.basis = basis_of(name, image)
        elif market.rounds and self.head.time:
            market.basis = Basis(market.state.snapshot(), self.head.time.timestamp())
        return market

    def markets(self) -> list[RunningMarket]:
        return [self.market(name) for name in self._images]

    def load_into(self, fold: Fold) -> None:
        fold.offsets = dict(self.head.offsets)
        for market in self.markets():
            fold.markets.add(market)

    def save(self, name: str, image: Image) -> Iterator[Entry]:
        """The chain's new chunks, and then a tombstone for each that a shorter chain leaves behind."""
        chain = self.head.markets.setdefault(name, Chain())
        last, old_chunks = self._images.get(name, {}), chain.chunks
        patch, has_shrunk = make_patch(last, image), _size(image) < 0.9 * _size(last)
        if has_shrunk or chain.patches >= _MOST_PATCHES or chain.patch_bytes + len(patch) > chain.image_bytes:
            patch = make_patch({}, image) if old_chunks else patch
            chain = self.head.markets[name] = Chain(rounds=chain.rounds, image_bytes=len(patch))
        else:
            chain.patches, chain.patch_bytes = chain.patches + 1, chain.patch_bytes + len(patch)
        chain.crc32, self._images[name] = zlib.crc32(patch, chain.crc32), image
        for start in range(0, len(patch), _CHUNK_BYTES):
            chain.chunks += 1
            yield _key(name, chain.chunks - 1), patch[start : start + _CHUNK_BYTES]
        yield from ((_key(name, number), None) for number in range(chain.chunks, old_chunks))

    def drop(self, name: str) -> Iterator[Entry]:
        self._images.pop(name, None)
        yield from (
            (_key(name, number), None) for number in range(self.head.markets.pop(name, Chain()).chunks)
        )

    def seal(self, rounds: Iterable[Round], **facts: Any) -> Entry:
        for round in rounds:
            if not round.is_removed:
                chain = self.head.markets[round.market]
                chain.rounds, chain.cut_short = round.number, not (round.converged or round.error)
        # The first release would drop the controls in silence. A checkpoint without any is still its to read.
        version = 2 if any("controls" in image for image in self._images.values()) else 1
        self.head = self.head.model_copy(update=facts | {"v": version})
        return HEAD, self.head.model_dump_json().encode()

    def rewritten(self) -> Iterator[Entry]:
        """All of it, with each chain begun again."""
        chains = {name: Chain(rounds=chain.rounds) for name, chain in self.head.markets.items()}
        copy = Checkpoint(self.head.model_copy(update={"markets": chains}))
        for name, image in self._images.items():
            yield from copy.save(name, image)
        yield copy.seal([])


def restore(entries: Iterable[Entry], place: str, only: str | None = None) -> Checkpoint | None:
    wanted = b"" if only is None else _key(only, 0)[:-1]
    latest = {key: value for key, value in entries if key == HEAD or key.startswith(wanted)}
    if not any(latest.values()):
        return None
    head, images = parse_head(latest.get(HEAD), place), {}
    for name, chain in head.markets.items():
        if only in (None, name):
            data = b"".join(latest.pop(_key(name, number), None) or b"" for number in range(chain.chunks))
            if len(data) != chain.image_bytes + chain.patch_bytes or zlib.crc32(data) != chain.crc32:
                raise BadCheckpoint(
                    f"{place} is damaged: the chunks of market {name} are not as they were written"
                )
            images[name] = apply_patches(data)
    return Checkpoint(head, images)


def parse_head(text: bytes | None, place: str) -> Head:
    try:
        version = json.loads(text or b"")["v"]
        if version > VERSION:
            cause = f"has format version {version}, and this release reads up to version {VERSION}"
            raise BadCheckpoint(f"{place} {cause}: run a newer orgmarket")
        return Head.model_validate_json(text or b"")
    except (ValueError, KeyError, TypeError, ValidationError):
        raise BadCheckpoint(f"{place} is damaged: it has no readable head") from None


def read_checkpoint(reader: Reader, partition: int, end: int, only: str | None = None) -> Checkpoint | None:
    records = reader.records("checkpoints", partition, reader.span("checkpoints", partition)[0], end)
    return restore(((record.key or b"", record.value) for record in records), _place(reader, partition), only)


def read_head(reader: Reader, partition: int) -> Head | None:
    tail = reader.tail(
        "checkpoints", partition, lambda records: any(record.key == HEAD for record in records)
    )
    heads = [record.value for record in tail if record.key == HEAD]
    return parse_head(heads[-1], _place(reader, partition)) if heads else None


def _size(image: Image) -> int:
    return sum(array.nbytes for array in image.values())


def _key(market: str, chunk: int) -> bytes:
    return f"{market}/{chunk}".encode()


def _place(reader: Reader, partition: int) -> str:
    return f"the checkpoint in {reader.cluster.topic('checkpoints')}, partition {partition},"
