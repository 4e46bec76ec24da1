"""The [occultation] section."""

from limbwise.setup.base import Section


class Occultation(Section):
    pass
