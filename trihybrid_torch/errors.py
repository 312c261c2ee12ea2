"""The import path of ``InputError`` and ``InputWarning`` that the tracebacks of releases 0.1 to 0.4 show."""

from trihybrid_torch.helpers.errors import InputError, InputWarning

__all__ = ["InputError", "InputWarning"]
