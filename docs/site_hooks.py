"""What `make docs` adds to the guides. The README is the front page, and its tables the menu."""

import posixpath
import re
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import streamhawkes as sh

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")


def on_config(config):
    menu, placed = {}, set()
    for line in README.partition("\n## Docs\n")[2].splitlines():
        heading = line.split("|")[1].strip() if line.startswith("|") else "More"
        for page in re.findall(r"\(docs/([^)#]+\.md)", line):
            if page not in placed:
                menu.setdefault("Papers" if "*" in heading else heading, []).append(page)
                placed.add(page)
    sections = [{heading: pages} for heading, pages in menu.items()]
    config.nav = ["index.md", *sections, "reference.md", "CONTRIBUTING.md"]


def on_files(files, config):
    contributing = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    pages = {"index.md": README, "CONTRIBUTING.md": contributing, "reference.md": reference()}
    for name, text in pages.items():
        text = re.sub(r"\]\((?!https?:|#|CONTRIBUTING)", "](../", text).replace("](../docs/", "](")
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown, page, **_):
    """A link to another part of the repository becomes its path, since the site lacks the file."""

    def relink(link):
        path = posixpath.normpath(
            posixpath.join("docs", posixpath.dirname(page.file.src_uri), link[2])
        )
        if path.startswith("docs/"):
            return link[0]
        if not (ROOT / path).exists():
            raise PluginError(f"{page.file.src_uri} links to {path}, which does not exist")
        return f"{link[1]} (`{path}`)"

    return re.sub(r"\[([^\]]*)\]\((\.\./[^)#]*)[^)]*\)", relink, markdown)


def reference():
    parts = ["# Reference", "Each of these is in `streamhawkes` itself, as in `sh.fit`."]
    for name in sorted(sh.__all__, key=str.lower):
        value = getattr(sh, name)
        parts.append(f"::: {value.__module__}.{name}")
        if fields := getattr(value, "model_fields", None):
            rows = (f"| `{key}` | `{f.default!r}` | {f.description} |" for key, f in fields.items())
            parts.append("\n".join(["| Setting | Default | Meaning |", "| - | - | - |", *rows]))
    return "\n\n".join(parts)
