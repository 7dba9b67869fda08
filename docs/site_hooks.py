"""MkDocs hooks that bring into the site the files outside docs/ to which the pages link.

The pages keep the relative links that work on a code host. A Markdown file becomes a page, and a
script or a folder becomes a page that shows it.
"""

import logging
import os
import re
from pathlib import Path

from mkdocs.structure.files import File

log = logging.getLogger("mkdocs.hooks")

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
TOP_PAGES = {
    ROOT / "README.md": "overview.md",
    ROOT / "CHANGELOG.md": "changelog.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
PAGE_IN_DOCSTRING = re.compile(r"\bdocs/([\w-]+)\.md\b")
LANGUAGES = {".py": "python", ".jl": "julia"}


def site_path(path):
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return TOP_PAGES.get(path) or f"source/{path.relative_to(ROOT).as_posix()}.md"


def as_markdown(path):
    title = f"# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        scripts = sorted(file.name for file in path.iterdir() if file.suffix in LANGUAGES)
        return title + "".join(f"- [{name}]({path.name}/{name})\n" for name in scripts)
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    front_matter = "---\nsearch:\n  exclude: true\n---\n"
    return f"{front_matter}{title}````{LANGUAGES.get(path.suffix, 'text')}\n{text}````\n"


def on_files(files, config):
    waiting = [*DOCS.glob("*.md"), *TOP_PAGES]
    seen = set(waiting)

    def link_in_site(page, link):
        target = (page.parent / link).resolve()
        if not target.exists() or not target.is_relative_to(ROOT):
            return link  # MkDocs reports it
        if target not in seen and not target.is_relative_to(DOCS):
            seen.add(target)
            waiting.append(target)
        return Path(os.path.relpath(site_path(target), Path(site_path(page)).parent)).as_posix()

    while waiting:
        page = waiting.pop()
        text = LINK.sub(lambda link, page=page: link_in_site(page, link[0]), as_markdown(page))
        if file := files.get_file_from_path(site_path(page)):
            file.content_string = text
        else:
            files.append(File.generated(config, site_path(page), content=text))
    return files


def on_page_content(html, page, **_):
    """In the reference, make a link of each page that a docstring names as docs/NAME.md."""

    def link(found):
        if not (ROOT / found[0]).exists():
            log.warning(f"A docstring names {found[0]}, which does not exist.")
        return f'<a href="{found[1]}.html">{found[0]}</a>'

    return PAGE_IN_DOCSTRING.sub(link, html) if page.file.src_uri == "reference.md" else html
