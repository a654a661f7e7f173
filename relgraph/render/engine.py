"""A `graphviz.Digraph` that needs no `dot` program: the Graphviz library inside pygraphviz draws it."""

import contextlib
import functools
import os
import threading
from pathlib import Path

import graphviz
import pygraphviz

# Graphviz's own 96 dots an inch look coarse in print.
_PRINT_DPI = 200
# Bounds the memory that the bitmap of a large diagram takes.
_MOST_PIXELS_A_SIDE = 8000
# The library keeps its state in globals.
_DRAWING = threading.Lock()


@functools.cache
def _load_fonts() -> None:
    """Draw once with stderr shut: the wheel's old Fontconfig complains of every newer system's settings."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        stderr = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            pygraphviz.AGraph(string="digraph { a }").draw(format="svg", prog="dot")
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)


def rendered(source: str, format: str, engine: str = "dot") -> bytes:
    """DOT source, laid out and written in one of Graphviz's formats."""
    with _DRAWING:
        _load_fonts()
        graph = pygraphviz.AGraph(string=source)
        if format == "png":
            side = _MOST_PIXELS_A_SIDE // _PRINT_DPI
            for name, value in {"dpi": _PRINT_DPI, "size": f"{side},{side}"}.items():
                graph.graph_attr[name] = graph.graph_attr.get(name) or value
        return bytes(graph.draw(format=format, prog=engine))


class Digraph(graphviz.Digraph):  # type: ignore[misc]
    """A `graphviz.Digraph` whose `pipe`, `render` and notebook view run in this process."""

    def pipe(
        self,
        format: str | None = None,
        *_: object,
        engine: str | None = None,
        encoding: str | None = None,
        **__: object,
    ) -> bytes | str:
        """The picture as bytes, or as text if `encoding` is given."""
        data = rendered(self.source, format or self.format, engine or self.engine)
        return data if encoding is None else data.decode(encoding)

    def render(
        self,
        filename: str | os.PathLike[str] | None = None,
        directory: str | os.PathLike[str] | None = None,
        view: bool = False,
        cleanup: bool = False,
        format: str | None = None,
        *_: object,
        outfile: str | os.PathLike[str] | None = None,
        engine: str | None = None,
        **__: object,
    ) -> str:
        """Save the source and the picture beside it, and return the picture's path."""
        if outfile is not None:
            format = format or Path(outfile).suffix[1:].lower()
            filename = filename or Path(outfile).with_suffix(".gv")
        format = format or self.format
        source = self.save(filename, directory=directory)
        picture = Path(f"{source}.{format}") if outfile is None else Path(self.directory, outfile)
        picture.write_bytes(rendered(self.source, format, engine or self.engine))
        if cleanup:
            os.remove(source)
        if view:
            graphviz.view(picture)
        return str(picture)
