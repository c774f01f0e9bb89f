"""What `latex` prints is typeset by pdflatex, fits the page, and still says what the model does."""

import os
import random
import re
import shutil
import subprocess

import pytest
import sympy as sp

import kinegen as kg
from kinegen.codegen.language.lines import displays
from kinegen.codegen.language.printer import Printer
from kinegen.runtime.problem.specs import bundled_names

prey, predator, nutrient = sp.symbols("prey predator nutrient", nonnegative=True)


def model_of(equations):
    used = set().union(*(rate.free_symbols for rate in equations.values()))
    return kg.Model(equations, dict.fromkeys(sorted(used - {*equations, kg.x, kg.t}, key=str), 1))


def in_words():
    growth, capacity, attack, handling, mortality, e, theta = sp.symbols(
        "growth capacity attack handling mortality e θ"
    )
    Du, chi, speed, R0, eps = sp.symbols("Du chi speed R₀ ϵ")
    eaten = attack * prey**2 * predator / (1 + attack * handling * prey**2 + R0 * predator + eps * nutrient)
    flux = Du * sp.exp(-growth * (1 - prey / capacity) + eaten) * kg.grad(predator) - chi * predator * kg.grad(prey)
    return model_of(
        {
            prey: Du * kg.laplacian(prey) + growth * nutrient * prey * (1 - prey / capacity) - eaten,
            predator: kg.div(flux) + e * eaten - mortality * predator * sp.Heaviside(predator - theta),
            nutrient: -kg.div([speed * nutrient]) + sp.Max(eaten, mortality * growth * capacity * prey) - nutrient,
        }
    )


def food_web(count):
    fields = sp.symbols(f"N1:{count + 1}", nonnegative=True)
    crowding = {u: sum(sp.Symbol(f"alpha_{i}x{j}") * v for j, v in enumerate(fields)) for i, u in enumerate(fields)}
    return model_of({u: kg.laplacian(u) + u * (1 - crowding[u]) for u in fields})


def calendar():
    weeks = sp.Piecewise(*((week / 7, kg.t < week) for week in range(1, 53)), (0, True))
    return model_of({prey: weeks * prey - sp.prod(sp.symbols("survival1:20")) * prey**2})


def random_expression(generator, depth):
    if depth == 0:
        return generator.choice([prey, predator, *sp.symbols("W m K_max alpha efficiency"), sp.Float(1.25e-7)])
    parts = [random_expression(generator, generator.choice([0, depth - 1, depth - 1])) for _ in range(3)]
    a, b, c = parts
    forms = [a + b - c, a * b + c, (a + b) / (1 + c**2), a * sp.exp(-b) + c, sp.sqrt(a + b) * c, a * sp.tanh(b + c)]
    return generator.choice(forms)


def random_model(seed):
    generator = random.Random(seed)
    return model_of({prey: random_expression(generator, 3), predator: random_expression(generator, 2)})


def document():
    models = [in_words(), calendar(), *map(food_web, (4, 8, 12)), *bundled_names(), *map(random_model, range(6))]
    body = "\n".join(map(kg.latex, models))
    return f"\\documentclass{{article}}\n\\usepackage{{amsmath}}\n\\begin{{document}}\n{body}\\end{{document}}\n"


def typeset(folder):
    """Leave the document's PDF and log in a folder."""
    (folder / "models.tex").write_text(document(), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "models.tex"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout[-2000:]


@pytest.mark.skipif(
    not all(map(shutil.which, ("pdflatex", "pdftotext"))) and not os.environ.get("KINEGEN_REQUIRE_TEX"),
    reason="Run .ci/install-tex first.",
)
def test_the_pages_keep_their_margins_and_read_as_the_model_does(tmp_path):
    typeset(tmp_path)
    log = (tmp_path / "models.log").read_text(errors="replace")
    assert re.findall(r"Overfull \\[hv]box.*|Missing character.*", log) == []
    command = ["pdftotext", "-layout", "-enc", "UTF-8", "-l", "4", "models.pdf", "-"]
    text = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True).stdout
    assert "capacity · growth · mortality · prey" in text and "mortality · predator · H (predator − θ)" in text
    names = ["prey", "predator", "nutrient", "growth", "capacity", "attack", "handling", "mortality", "speed", "Du"]
    words = set(re.findall("[A-Za-z]+", text))
    assert words >= set(names)
    assert [word for word in words if sum(name in word for name in names) > 1] == []


def test_words_do_not_fuse_and_signs_are_not_shared():
    text = kg.latex(in_words())
    assert r"\mathrm{mortality} \cdot \mathrm{predator}" in text and r"\mathrm{Du} \, \nabla^{2}" in text
    assert not re.search(r"\\mathrm\{\w+\}(\^\{\d\})? *\\mathrm", text + kg.latex(calendar()))
    assert r"\operatorname{H}" in text and r"\exp" in text and "R_{0}" in text


@pytest.mark.parametrize("seed", range(20))
def test_the_lines_and_named_parts_add_up_to_the_formula(seed):
    model = random_model(seed)
    whole = Printer(model.parsed).doprint(model.equations[prey])
    text = "".join(displays([("f", whole)], {}))
    rows = re.sub(r"\\(begin|end)\{aligned\}|&\\quad|\\\\", "", text)
    sides = re.split(r"(f|\\mathsf\{s\}_\{\d+\}) &= ", rows)[1:]
    defined = dict(zip(sides[::2], sides[1::2], strict=True))

    def written_out(name):
        return re.sub(r"\\mathsf\{s\}_\{\d+\}", lambda found: written_out(found[0]), defined[name])

    def bare(latex):
        return re.sub(r"\\left\(|\\right\)|\\cdot|\\times|[{}\s]", "", latex)

    assert bare(written_out("f")) == bare(whole)
