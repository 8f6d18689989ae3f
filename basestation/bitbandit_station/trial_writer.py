"""Writing a trial as a file that invites editing."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from .radio import Radio
from .trial import Trial

_HELP = {
    "scheme": "lean, paper, onebit or full",
    "bits": "for each reading under lean, 1 to 8",
    "per_arm": "true if each arm comes with readings of its own",
    "arms": "what a device can choose between",
    "exploration": "higher tries doubtful arms for longer",
    "half_life_reports": "forget old reports, in a world that changes",
    "warm_start": "a table of readings, arm and reward to start from",
    "downlink": "model, quantized or offload",
    "sample": "a table of typical readings",
    "max_reports": "in one frame",
    "max_age_s": "send a frame when its oldest report is this old",
    "region": "EU868, US915, AU915, AS923 or custom",
    "sf": "spreading factor, 7 to 12",
}
# Shown, commented out, for a table that the trial leaves at its defaults.
_EXAMPLES: dict[str, dict[str, Any]] = {
    "learning": {"exploration": 1.0, "half_life_reports": 5000, "warm_start": "log.csv"},
    "paper": {"downlink": "quantized"},
    "onebit": {"sample": "readings.csv"},
    "packing": {"max_reports": 8, "max_age_s": 600},
    "radio": Radio(region="EU868").model_dump(include={"region", "sf", "bw_khz"}),
}


def trial_text(trial: Trial) -> str:
    """TOML that reads back as this trial. Unused tables are comments, so any can be appended."""
    top = {"format", "name", "scheme", "bits", "arms"} | ({"per_arm"} if trial.per_arm else set())
    blocks = [
        "# A bitbandit trial. Settle the scheme, arms, readings and ranges before you flash:\n"
        "# boards and stored reports depend on them.",
        _pairs(trial.model_dump(include=top)),
        "# What a device measures, in the order that it passes them to choose().\n"
        "# Each has a range in your own units, or a list of categories.\n"
        + "\n\n".join(f"[[readings]]\n{_pairs(_changed(each))}" for each in trial.readings),
        "# What a device reports after it acts. More is better.\n[reward]\n"
        + _pairs(
            {"name": trial.reward.name, **_changed(trial.reward), "range": trial.reward.range}
        ),
    ]
    unused = []
    for name, table in trial:
        if isinstance(table, BaseModel) and name != "reward" and _changed(table):
            blocks.append(f"[{name}]\n{_pairs(_changed(table))}")
        elif name in _EXAMPLES and (name == trial.scheme or name not in ("paper", "onebit")):
            lines = [f"[{name}]", *_pairs(_EXAMPLES[name]).split("\n")]
            unused.append("\n".join(f"# {line}" for line in lines))
    if unused:
        blocks += ["# Optional tables, with example values. Uncomment what you need.", *unused]
    return "\n\n".join(blocks) + "\n"


def _changed(table: BaseModel) -> dict[str, Any]:
    return table.model_dump(exclude_defaults=True)


def _pairs(values: dict[str, Any]) -> str:
    lines = []
    for key, value in values.items():
        line = f"{key} = {_value(value)}"
        if len(line) > 100 and isinstance(value, tuple):
            line = "\n".join([f"{key} = [", *(f"    {_value(item)}," for item in value), "]"])
        lines.append(f"{line}  # {_HELP[key]}" if key in _HELP else line)
    return "\n".join(lines)


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, Path):
        value = value.as_posix()
    # JSON spells the rest as TOML does. Escapes keep characters that a reader would tidy away.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)
