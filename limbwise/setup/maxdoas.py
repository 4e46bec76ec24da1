"""The [maxdoas] section."""

from limbwise.setup.base import Section


class MaxDoas(Section):
    pass
