"""MkDocs hooks for the pages that are made from other files: the README, the tutorial and the reference."""

import functools
import inspect
import json
import re
from pathlib import Path

from mkdocs.structure.files import File

import bayescop as bc

ROOT = Path(__file__).parents[1]
#: The manual links to what is in these folders, so the site has a page for each of them and of their files.
LISTED = ("examples", "models")
LANGUAGES = {".py": "python", ".toml": "toml"}


def text_of(path):
    return (ROOT / path).read_text(encoding="utf-8")


def tutorial():
    cells = json.loads(text_of("examples/tutorial.ipynb"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    parts = [forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells]
    return "\n\n".join([*parts, "To see the results, run `examples/tutorial.ipynb`."])


def has_a_docstring_of_its_own(member):
    """A plain value would show that of its type."""
    return inspect.isroutine(member) or isinstance(member, property | functools.cached_property)


def reference():
    """The docstrings of the names that the project has promised to keep."""
    lines = text_of("tests/public_interface.txt").splitlines()
    names = sorted({line.partition("(")[0] for line in lines if line.startswith("bc.")})
    entries = {}
    for name in names:
        owner = functools.reduce(getattr, name.split(".")[1:-1], bc)
        if inspect.ismodule(owner) and owner is not bc.extend.xp:
            entries.setdefault(name.rpartition(".")[0], []).append(name)
    parts = ["# Reference\n\nAfter `import bayescop as bc`."]
    for module, own in sorted(entries.items()):
        parts.append(f"## {module}")
        for name in own:
            thing = functools.reduce(getattr, name.split(".")[1:], bc)
            members = [x.removeprefix(f"{name}.") for x in names if x.startswith(f"{name}.")]
            members = [x for x in members if has_a_docstring_of_its_own(getattr(thing, x, None))]
            options = {"heading_level": 3, "heading": name, "members": members, "inherited_members": members}
            parts.append(f"::: {thing.__module__}.{thing.__name__}\n    options: {json.dumps(options)}")
    return "\n\n".join(parts)


def listings():
    for folder in LISTED:
        paths = sorted(path for path in (ROOT / folder).iterdir() if path.suffix in LANGUAGES)
        yield (
            f"{folder}.md",
            "\n".join([f"# {folder}\n", *(f"- [{x.name}]({folder}/{x.name}.md)" for x in paths)]),
        )
        for path in paths:
            yield (
                f"{folder}/{path.name}.md",
                f"# {path.name}\n\n```{LANGUAGES[path.suffix]}\n{text_of(path)}```",
            )


def on_files(files, config):
    pages = {"index.md": text_of("README.md").replace("](docs/", "]("), "tutorial.md": tutorial()}
    pages |= {"reference.md": reference(), "LICENSE.md": text_of("LICENSE"), **dict(listings())}
    pages["tests/reference/README.md"] = text_of("tests/reference/README.md")
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Links that leave the manual's folder lead to those pages."""
    markdown = re.sub(r"\]\((\.\./)?examples/tutorial\.ipynb\)", "](tutorial.md)", markdown)
    markdown = re.sub(
        r"\]\((?:\.\./)?((?:examples|models)(?:/\w+\.(?:py|toml))?|LICENSE)\)", r"](\1.md)", markdown
    )
    return markdown.replace("](../tests/", "](tests/")
