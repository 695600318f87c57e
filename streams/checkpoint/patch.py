"""The difference between two images, as bytes. A patch against nothing is the whole image."""

import json

import numpy as np

from .image import Image

_INDEX = np.dtype("<u4")


def make_patch(before: Image, after: Image) -> bytes:
    """A line of JSON that lists the arrays, then each one's changed places, their values, and its tail."""
    listing, parts = [], []
    for name, array in after.items():
        old = before.get(name, array[:0])
        if old is array:
            continue
        kept = min(len(old), len(array))
        bits = f"u{array.itemsize}"  # So that NaN equals NaN.
        changed = (old[:kept].view(bits) != array[:kept].view(bits)).nonzero()[0]
        if len(changed) > kept // 3:
            kept, changed = 0, changed[:0]
        if name not in before or len(changed) or not kept == len(array) == len(old):
            kind = array.dtype.newbyteorder("<")
            listing.append([name, kind.str, kept, len(changed), len(array) - kept])
            parts += [
                changed.astype(_INDEX),
                array[changed].astype(kind),
                np.ascontiguousarray(array[kept:], kind),
            ]
    return b"".join([json.dumps(listing).encode(), b"\n", *(part.data for part in parts)])


def apply_patches(data: bytes) -> Image:
    """The image that these patches, laid end to end, come to."""
    image: Image = {}
    position = 0
    while position < len(data):
        line_end = data.index(b"\n", position)
        listing, position = json.loads(data[position:line_end]), line_end + 1
        for name, kind, kept, changes, added in listing:
            parts = []
            for part_kind, count in (_INDEX, changes), (kind, changes), (kind, added):
                parts.append(np.frombuffer(data, part_kind, count, position))
                position += parts[-1].nbytes
            changed, values, tail = parts
            if added or name not in image or kept != len(image[name]):
                image[name] = np.concatenate([(image[name] if kept else tail)[:kept], tail])
            image[name][changed] = values
    return image
