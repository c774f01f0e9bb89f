"""Shrink the figures that the scripts in examples/ wrote to ./output/, for the pages in docs/models/."""

import re
from itertools import product
from pathlib import Path

from PIL import Image

FOLDER, WIDTH, MOST_BYTES = Path(__file__).parent, 1000, 64_000

for page in sorted((FOLDER.parent / "models").glob("*.md")):
    for model, name in re.findall(r"\.\./figures/(\w+)-(\w+)\.png", page.read_text(encoding="utf-8")):
        target = FOLDER / f"{model}-{name}.png"
        with Image.open(Path("output", model, f"{name}.png")) as source:
            whole = source.convert("RGB")
        for width, colours in product(range(WIDTH, 500, -50), (256, 128, 64)):
            image = whole.copy()
            image.thumbnail((width, width), Image.Resampling.BOX)
            image.quantize(colours, Image.Quantize.FASTOCTREE).save(target, optimize=True)
            if target.stat().st_size <= MOST_BYTES:
                break
        print(f"{target.name}: {image.width} pixels wide, {target.stat().st_size // 1000} kB")
