"""A value that can be read two ways is not the same as a bad one: an option or an edit settles it."""


class Ambiguous(ValueError):
    """The message gives both readings and the way to choose."""
