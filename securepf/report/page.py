"""One self-contained HTML page. All text from users' files is escaped."""

import io
from base64 import b64encode
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

import securepf

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_page(path: Path, template: str, **content: Any) -> None:
    environment = Environment(
        loader=PackageLoader("securepf.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["svg"] = _svg
    page = environment.get_template(template).render(version=securepf.__version__, **content)
    path.write_text(page, encoding="utf-8")


def _svg(figure: "Figure") -> str:
    """As a data URI for an img element, in which nothing can run."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{b64encode(drawn.getvalue()).decode()}"
