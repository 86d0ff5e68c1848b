"""The manual as a site: ./run docs

The pages are plain Markdown, so that they read on GitHub too. What only Sphinx understands is added here.
"""

import argparse
import locale
import re

from docutils import nodes
from latex2mathml.converter import convert

import atmosindy
from atmosindy.cli.main import build_parser

# Sphinx adopts the user's locale, and cf-units cannot restore one that is called C.UTF-8.
locale.setlocale(locale.LC_NUMERIC, "C")

project = html_title = "atmosindy"
release = atmosindy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "code"
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]

CONTENTS = {
    "Examples": ["tutorial", "weather", "model-output", "holes", "missing-term", "physics", "closures"],
    "Understanding": ["reading-the-result", "theory", "method", "observations", "results", "performance"],
    "Reference": [
        "files",
        "terms",
        "equation-file",
        "configuration",
        "data-sources",
        "command-line",
        "api",
        "development",
    ],
}
FUNCTIONS = [
    "discover",
    "integrate",
    "open_fields",
    "load_equation",
    "evaluate",
    "weak_form",
    "coarsen",
    "noise.gaussian.add_noise",
]
CLASSES = ["Equation", "EquationSystem", "equation.Term", "Forecast", "InputError"]


def contents() -> str:
    trees = []
    for caption, pages in CONTENTS.items():
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"]))
    return "\n\n".join(trees)


def api() -> str:
    directives = [f".. autofunction:: atmosindy.{name}" for name in FUNCTIONS]
    directives += [f".. autoclass:: atmosindy.{name}()\n   :members:" for name in CLASSES]
    directives.append(".. autoclass:: atmosindy.equation.parts.Findings()")
    return "\n\n".join(f"```{{eval-rst}}\n{directive}\n```" for directive in directives)


def command_line() -> str:
    (commands,) = [
        action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)
    ]
    return "\n\n".join(
        f"## {name}\n\n```text\n{parser.format_help()}```" for name, parser in commands.choices.items()
    )


def adapt_page(app, page, source):
    # The tables lie outside the site, which offers each for download.
    source[0] = re.sub(r"(reference/\w+/[\w-]+)\.md\b", r"\1.csv", source[0])
    generate = {"index": contents, "api": api, "command-line": command_line}.get(page)
    if generate:
        source[0] += "\n\n" + generate()


def as_mathml(translator, node):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    if isinstance(node, nodes.math_block):
        translator.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", adapt_page)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
