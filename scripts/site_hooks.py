"""Bring into the site what lies outside docs/: the pages at the top, and the fields of Settings."""

import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
PAGES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff",
    "src/fractalseg/sample_data/README.md": "samples.md",
}


def on_files(files, config):
    for source, name in PAGES.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown, **_):
    """Links are written for the files as they lie in the repository."""
    for source, name in PAGES.items():
        markdown = re.sub(rf"\]\((\.\./)?{re.escape(source)}", f"]({name}", markdown)
    return markdown.replace("](docs/", "](")


class SettingsDocstring(griffe.Extension):
    """That docstring gets its parameters when the module is imported."""

    def on_class_instance(self, *, cls, **_):
        if cls.path == "fractalseg.settings.Settings":
            cls.docstring.value = griffe.dynamic_import(cls.path).__doc__
