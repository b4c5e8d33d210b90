"""MkDocs hooks that lay the site out as the repository is, with each script as a page."""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
SCRIPT_FOLDERS = {"Tutorials": "tutorials", "Examples": "examples"}


def scripts_in(folder):
    return sorted((ROOT / folder).glob("*.py"))


def uri(path):
    return path.relative_to(ROOT).as_posix()


def page_uri(script):
    return uri(script.with_suffix(".md"))


def code_block(code):
    return f"```python\n{code.strip()}\n```"


def tutorial_parts(source):
    """The cells of a script in jupytext's percent format, as Markdown."""
    _, *pieces = re.split(r"^# %%(.*)\n", source, flags=re.MULTILINE)
    for kind, cell in zip(pieces[::2], pieces[1::2], strict=True):
        is_text = "[markdown]" in kind
        yield re.sub(r"^# ?", "", cell.strip(), flags=re.MULTILINE) if is_text else code_block(cell)


def example_parts(name, source):
    """A plain script, with its docstring as the text above it."""
    module = ast.parse(source)
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :])
    return [f"# {name}", ast.get_docstring(module), code_block(code)]


def script_page(script):
    source = script.read_text(encoding="utf-8")
    is_tutorial = source.startswith("# %%")
    parts = [*tutorial_parts(source)] if is_tutorial else example_parts(script.name, source)
    picture = f"pictures/{script.stem}.png"
    if (script.parent / picture).exists():
        parts.append(f"![The picture that this script saves]({picture})")
    parts.append(f'<a href="{script.name}" download>Download {script.name}</a>')
    return "\n\n".join(parts)


def on_config(config):
    for section in config.nav:
        for title, folder in SCRIPT_FOLDERS.items():
            if isinstance(section, dict) and title in section:
                section[title] = [f"{folder}/README.md", *map(page_uri, scripts_in(folder))]


def on_files(files, config):
    """Keep the theme's files, move those of docs/ down into docs/, and add the rest."""
    own = [file for file in files if file.src_dir == config.docs_dir]
    site = [file for file in files if file.src_dir != config.docs_dir]
    paths = [Path(file.abs_src_path) for file in own if file.inclusion.is_included()]
    paths.append(ROOT / "README.md")
    generated = {"LICENSE.md": "# Licence\n\n" + (ROOT / "LICENSE").read_text(encoding="utf-8")}
    for folder in SCRIPT_FOLDERS.values():
        pictures = sorted((ROOT / folder).glob("pictures/*"))
        paths += [ROOT / folder / "README.md", *scripts_in(folder), *pictures]
        generated |= {page_uri(script): script_page(script) for script in scripts_in(folder)}
    site += [File(uri(path), str(ROOT), config.site_dir, False) for path in paths]
    site += [File.generated(config, name, content=text) for name, text in generated.items()]
    return Files(site)


def on_page_markdown(markdown, page, config, files):
    """Lead the links to scripts and to the licence to their pages."""
    markdown = markdown.replace("](LICENSE)", "](LICENSE.md)")
    return re.sub(r"\]\(([\w./-]+)\.py\)", r"](\1.md)", markdown)
