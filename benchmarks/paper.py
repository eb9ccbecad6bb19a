"""Put the figures and reports of a full `conicast reproduce` into docs/paper.md.

    conicast reproduce --out DIR
    python benchmarks/paper.py DIR

What stands above the marker in the page is written by hand, and is left as it is.
"""

import argparse
import re
from pathlib import Path

from PIL import Image, PngImagePlugin

from conicast.problems.studies.paper.exhibits import EXHIBITS

DOCS = Path(__file__).resolve().parents[1] / "docs"
MARKER = "<!-- benchmarks/paper.py writes all that follows -->\n"


def copy_small(source, target):
    """Copy a figure with a palette, which takes a third of the bytes."""
    with Image.open(source) as image:
        notes = PngImagePlugin.PngInfo()
        notes.add_text("format_version", image.text["format_version"])
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(target, optimize=True, pnginfo=notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, metavar="DIR")
    run = parser.parse_args().run
    page = DOCS / "paper.md"
    head, _ = page.read_text(encoding="utf-8").split(MARKER)
    reports = [(run / f"{name}.md").read_text(encoding="utf-8") for name in EXHIBITS]
    body = "\n".join(report.partition("\n")[2] for report in reports)
    figure = re.compile(r"\]\(([\w-]+\.png)\)")
    (DOCS / "figures").mkdir(exist_ok=True)
    for name in figure.findall(body):
        copy_small(run / name, DOCS / "figures" / name)
    body = figure.sub(r"](figures/\1)", body)
    page.write_text(f"{head}{MARKER}\n{body}", encoding="utf-8")


if __name__ == "__main__":
    main()
