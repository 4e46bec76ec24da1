"""The kinds of sounder, by the name that [geometry] kind gives them."""

from importlib import import_module

from limbwise.setup import Setup
from limbwise.sounders.base import Sounder

# Named, not imported, so that a run loads only the kernels that it uses.
_KINDS = {
    "limb": "emission.limb:LimbSounder",
    "uplooking": "emission.uplooking:UplookingSounder",
    "nadir": "nadir.sounder:NadirSounder",
    "occultation": "occultation.sounder:OccultationSounder",
    "maxdoas": "maxdoas.sounder:MaxDoasSounder",
}


def make_sounder(setup: Setup) -> Sounder:
    module, name = _KINDS[setup.geometry.kind].split(":")
    return getattr(import_module(f"{__name__}.{module}"), name)(setup.checked())
