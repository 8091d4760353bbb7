"""What the command line and a batch's text of options share."""

from __future__ import annotations

from collections.abc import Iterable


def with_dashed_values_joined(words: Iterable[str], short_flags: tuple[str, ...] = ()) -> list[str]:
    """Join a value such as -3,4 to its flag with an equals sign, since argparse would take it for another flag.

    `short_flags` are the parser's own flags with a single dash, which are never values.
    """
    joined: list[str] = []
    for word in words:
        follows_flag = bool(joined) and joined[-1].startswith("--") and joined[-1] != "--" and "=" not in joined[-1]
        is_dashed_value = word.startswith("-") and not word.startswith(("--", *short_flags))
        if follows_flag and is_dashed_value:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
