"""One self-contained HTML page. All text from users' files is escaped."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

import securepf


def write_page(path: Path, template: str, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("securepf.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(version=securepf.__version__, **content)
    path.write_text(page, encoding="utf-8")


def data_uri(svg: bytes) -> str:
    """For an img element, in which nothing can run."""
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
