"""The [nadir] section."""

from limbwise.setup.base import Section


class Nadir(Section):
    pass
