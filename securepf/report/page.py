"""One self-contained HTML page. All text from users' files is escaped."""

import re
from base64 import b64encode
from collections.abc import Collection
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

import securepf
from securepf.report import typeface


def write_page(path: Path, template: str, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("securepf.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["with_names"] = _with_names
    font = f"data:font/ttf;base64,{b64encode(typeface.path().read_bytes()).decode()}"
    content |= {"version": securepf.__version__, "font": font}
    path.write_text(environment.get_template(template).render(content), encoding="utf-8")


def _with_names(text: str, names: Collection[str]) -> Markup:
    """Set apart, or a name such as "fast" would read as English. It follows one of a few words."""
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    parts = re.split(rf"(\b(?:[Ii]n|ran|and) |, )({choices})(?![\w-])", text) if names else [text]
    named = Markup("<code>{}</code>")
    return Markup().join(named.format(part) if k % 3 == 2 else part for k, part in enumerate(parts))
