"""Checks a radio link's options before any pin is touched."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_NUMBERS = ("baud", "network", "tcxo_mv", "rf_switch", "boost")


def check_options(options: "dict[str, Any]", known: "tuple[str, ...]") -> None:
    for name, value in options.items():
        if name != "kind" and name not in known:
            raise ValueError("unknown option %s; there are %s" % (name, ", ".join(known)))
        if name in _NUMBERS and not isinstance(value, int):
            raise ValueError("option %s must be a whole number, not %r" % (name, value))
