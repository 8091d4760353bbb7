"""What the command line and a batch's text of options share."""

from __future__ import annotations

from collections.abc import Iterable

SHORT_FLAGS = ("-o", "-h")  # the command's only flags with a single dash


def with_dashed_values_joined(words: Iterable[str]) -> list[str]:
    """Join a value such as -3,4 to its flag with an equals sign, since argparse would take it for another flag."""
    joined: list[str] = []
    for word in words:
        follows_flag = bool(joined) and joined[-1].startswith("--") and joined[-1] != "--" and "=" not in joined[-1]
        is_dashed_value = word.startswith("-") and not word.startswith(("--", *SHORT_FLAGS))
        if follows_flag and is_dashed_value:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
