"""What the core raises on purpose."""


class InputError(ValueError):
    """An input or setting cannot be used. The message names the cause and the remedy."""


class CancelledError(Exception):
    """The user stopped the run."""


OUT_OF_MEMORY = "There is not enough memory. Set a larger cell size, or fewer anchor points."
