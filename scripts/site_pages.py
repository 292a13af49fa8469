"""MkDocs hooks that make the site's home page, its reference and its navigation."""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")


def public_modules() -> Iterator[tuple[str, str, list[str]]]:
    """The name, docstring and `__all__` of each module that has one."""
    for top in ("envs", "agents", "experiments"):
        for path in sorted((ROOT / top).rglob("*.py")):
            if "\n__all__ =" not in (source := path.read_text("utf-8")):
                continue
            tree, parts = ast.parse(source), path.relative_to(ROOT).with_suffix("").parts
            module = ".".join(["feedergym", *parts]).removesuffix(".__init__")
            for node in tree.body:
                if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                    yield module, ast.get_docstring(tree) or "", ast.literal_eval(node.value)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(name: str, content: str) -> str:
        files.append(File.generated(config, name, content=content))
        return name

    def relinked(page: Path) -> str:
        """Its text, with links as from docs/. A linked file outside joins the site as text."""

        def in_site(link: re.Match[str]) -> str:
            target = (page.parent / link[0]).resolve()
            if target == ROOT / "README.md":
                return "index.md"
            if target.is_relative_to(DOCS):
                return target.relative_to(DOCS).as_posix()
            if not target.is_file():
                return link[0]  # MkDocs reports it.
            name = f"source/{target.relative_to(ROOT).as_posix()}.txt"
            return name if name in files.src_uris else add(name, target.read_text("utf-8"))

        return _LOCAL_LINK.sub(in_site, page.read_text("utf-8"))

    for file in files.documentation_pages():
        file.content_string = relinked(DOCS / file.src_uri)
    add("index.md", readme := relinked(ROOT / "README.md"))

    # The pages come in the order of the README's last links to them, which are its contents.
    places = {page.name: readme.rfind(f"]({page.name}") for page in DOCS.glob("*.md")}
    manual = sorted(places, key=lambda name: (places[name] < 0, places[name], name))
    reference = []
    for module, about, names in sorted(public_modules()):
        entries = [f"::: {module}.{name}" for name in names]
        page = add(f"reference/{module}.md", "\n\n".join([f"# {module}", about, *entries]))
        reference.append({module.removeprefix("feedergym."): page})
    config.nav = [{"Home": "index.md"}, *manual, {"Reference": reference}]
    return files
