"""Users' names as a scheduler accepts them.

A legal name stays as it is. Any other becomes what is legal of it plus a hash of all of it, so that what
a name becomes depends on no other name, and no queue is renamed because another team came or went.
"""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...schemas.errors import InputError, shorten

_HASH_DIGITS = 12
_LABEL = "[a-z0-9](?:[-a-z0-9]*[a-z0-9])?"


class Rule(NamedTuple):
    pattern: str
    length: int
    wording: str

    def allows(self, name: str) -> bool:
        return len(name) <= self.length and re.fullmatch(self.pattern, name) is not None

    def require(self, name: str, place: str) -> str:
        if not self.allows(name):
            raise InputError.at(place, f"{shorten(name)} must be {self.wording}, at most {self.length} long")
        return name

    def legal(self, name: str) -> str:
        if self.allows(name):
            return name
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = "-".join(re.findall("[a-z0-9]+", plain))[: min(self.length, 63) - _HASH_DIGITS - 1].rstrip("-")
        return f"{stem or 'x'}-{hashlib.sha256(name.encode()).hexdigest()[:_HASH_DIGITS]}"


DNS_LABEL = Rule(_LABEL, 63, "lower-case letters, digits and inner '-'")
DNS_NAME = Rule(rf"{_LABEL}(?:\.{_LABEL})*", 253, "lower-case letters, digits and inner '-' or '.'")
LABEL_VALUE = Rule("[A-Za-z0-9](?:[-A-Za-z0-9_.]*[A-Za-z0-9])?", 63, "letters, digits and inner punctuation")
# Slurm keeps names in lower case, splits lists at commas, and reads a '-' before '=' as subtraction.
SLURM_NAME = Rule(
    "[a-z0-9_](?:[-a-z0-9_.]*[a-z0-9_])?", 255, "lower-case letters, digits, '_' and inner '-' or '.'"
)


class Naming(NamedTuple):
    qualify: bool
    """Whether the market's name goes in front, to tell one market's `us` from another's."""
    renames: Mapping[str, str]
    """From NAME or MARKET/NAME."""

    def own(self, market: str, name: str) -> str:
        return self.renames.get(f"{market}/{name}", self.renames.get(name, name))

    def full(self, rule: Rule, market: str, name: str) -> str:
        own = self.own(market, name)
        if own != name:
            rule.require(own, "--rename")
        if not self.qualify:
            return rule.legal(own)
        # With no dot in the first part, no two pairs can join into the same name.
        front = (DNS_LABEL if "." in market else rule._replace(length=63)).legal(market) + "."
        return front + rule._replace(length=rule.length - len(front)).legal(own)


def parse_renames(pairs: Iterable[str], known: Iterable[tuple[str, str]]) -> dict[str, str]:
    """`known` has each market with each of its names."""
    renames: dict[str, str] = {}
    for pair in pairs:
        old, _, new = pair.rpartition("=")
        if not old or not new:
            raise InputError.at("--rename", f"must be OLD=NEW, not {shorten(pair)}")
        if renames.setdefault(old, new) != new:
            raise InputError.at("--rename", f"{shorten(old)} is given two names")
    if renames:
        spellings = {spelling for market, name in known for spelling in (name, f"{market}/{name}")}
        for old in sorted(renames.keys() - spellings):
            raise InputError.at("--rename", f"there is no node or physical resource {shorten(old)}")
    return renames


class Register:
    """Refuses to give two things one name, which would merge their quotas."""

    def __init__(self, kind: str, remedy: str) -> None:
        self._kind, self._remedy = kind, remedy
        self.owners: dict[str, str] = {}

    def claim(self, name: str, owner: str) -> str:
        if (first := self.owners.setdefault(name, owner)) != owner:
            both = f"{shorten(first)} and {shorten(owner)}"
            raise InputError.at("", f"{both} would both be {self._kind} {shorten(name)}; use {self._remedy}")
        return name


def quoted(text: str) -> str:
    """On one line and in double quotes: a YAML string whatever it holds, and inert in any comment."""
    if not text.isprintable() or '"' in text or "\\" in text:
        text = "".join(map(_escaped, text))
    return f'"{text}"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08x}"
