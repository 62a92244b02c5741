"""Write docs/options.md from the parser: ``python scripts/options_page.py``."""

import argparse
from pathlib import Path

from bids_app.command.parser import build_parser

PAGE = Path(__file__).resolve().parents[1] / "docs" / "options.md"
_HEAD = """# Options

```
bvs-fmri BIDS_DIR OUTPUT_DIR {participant,group} [options]
bvs-fmri-demo OUTPUT_DIR
```

An option that the chosen methods would ignore is a usage error. At the group level, first-level
options need not be repeated; those that are given must agree with the saved results, except for
`hdp`, which makes its summaries again unless that would take out another method's results.
`scripts/options_page.py` writes this page.
"""


def page() -> str:
    """The page's text."""
    lines = [_HEAD]
    for group in build_parser()._action_groups[1:]:
        title = "general" if group.title == "options" else str(group.title)
        lines += [f"## {title[0].upper()}{title[1:]}\n", "| Option | Meaning |", "|---|---|"]
        lines += [_row(action) for action in group._group_actions if action.dest != "help"]
        lines.append("")
    return "\n".join(lines)


def _row(action: argparse.Action) -> str:
    value = action.metavar or action.dest.upper()
    if isinstance(value, tuple):
        value = " ".join(value)
    elif action.choices and not action.metavar:
        value = "{" + ",".join(map(str, action.choices)) + "}"
    value = "" if action.nargs == 0 else f" {value}{' ...' if action.nargs == '+' else ''}"
    meaning = str(action.help).replace("%%", "%").replace("|", r"\|").replace("*", r"\*")
    return f"| `{', '.join(action.option_strings)}{value}` | {meaning} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
