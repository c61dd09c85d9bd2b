import re
from pathlib import Path

from matplotlib.testing.compare import compare_images
from PIL import Image

DOCS = Path(__file__).parents[2] / "docs"


def code_blocks(page):
    """The (language, text) of each block of code on a page of the manual."""
    return re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def assert_image_is_current(drawn):
    """Compare a newly drawn PNG with the image of the same name in docs/images.

    Releases of matplotlib lay out text differently, so only the one that drew both is compared.
    """
    shown = DOCS / "images" / Path(drawn).name
    with Image.open(drawn) as new, Image.open(shown) as old:
        if new.info["Software"] != old.info["Software"]:
            return
    assert compare_images(str(shown), str(drawn), tol=2) is None, f"copy {drawn} to {shown}"
