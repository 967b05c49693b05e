"""The vignettes run, and say what they show."""

import re

import pytest

from vignettes import render

NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def words_and_numbers(output):
    output = re.sub(r"Solver: .*", "", output)
    return re.sub(r"[\s=-]+", " ", NUMBER.sub("#", output)), [
        float(number) for number in NUMBER.findall(output)
    ]


@pytest.mark.parametrize("page", render.pages(), ids=lambda page: page.stem)
def test_vignette(page):
    cells = render.run(page)
    assert len(cells) == page.read_text(encoding="utf-8").count("```python") > 0
    for source, shown, output, picture in cells:
        assert (picture is not None) == bool(source["file"] and (render.FOLDER / source["file"]).exists())
        if "# varies" not in source["code"]:
            (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (output, shown))
            assert words == shown_words, "run python -m vignettes.render"
            assert numbers == pytest.approx(shown_numbers, rel=2e-3, abs=2e-3), (
                "run python -m vignettes.render"
            )
