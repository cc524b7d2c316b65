"""The settings of the manual's site, which `make docs` builds."""

import re
from importlib import metadata

from docutils import nodes
from pygments.lexers import TextLexer
from sphinx.util.docutils import SphinxDirective
from typer.main import get_command

from experiments.cli.app import app as command_line

project, author, copyright = "kinsim", "The kinsim developers", "2026, The kinsim developers"
release = metadata.version("kinsim")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_theme, html_title, html_show_sourcelink = "furo", f"kinsim {release}", False
autodoc_member_order, autodoc_typehints = "bysource", "none"
default_role, napoleon_use_ivar, toc_object_entries_show_parents = "literal", True, "hide"


def _with_options_as_code(text: str) -> str:
    """Otherwise their two hyphens would become a dash."""
    return re.sub(r"--[\w-]+", r"`\g<0>`", text)


class CommandReference(SphinxDirective):
    """A section for each command, with a table of its arguments and options under each heading of its `--help`."""

    def run(self) -> list[nodes.Node]:
        lines = []
        for name, command in get_command(command_line).commands.items():
            context = command.context_class(command, info_name=f"kinsim {name}")
            lines += [f"## kinsim {name}", "", command.help, ""]
            for heading, rows in command.sections(context).items():
                lines += [
                    f"| {heading} | |",
                    "|---|---|",
                    *(f"| `{flag}` | {_with_options_as_code(about)} |" for flag, about in rows),
                    "",
                ]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(site):
    site.add_directive("command-reference", CommandReference)
    site.add_lexer("csv", TextLexer)
