from tests.limbwise.formats.conftest import saved  # noqa: F401
