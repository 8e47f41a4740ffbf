"""Sphinx settings. Building the manual runs the code of every page and notebook."""

import re

from gwrkit.distances import RoadNetwork
from gwrkit.inference import Results, Summary, Table
from gwrkit.plotting._canvas import Display

project = "gwrkit"
author = "The gwrkit developers"
copyright = "2026, the gwrkit developers"

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "jupyter_execute"]
templates_path = ["_templates"]
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
html_theme = "furo"
html_title = "gwrkit"
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False  # each page lists its members in the margin
toc_object_entries_show_parents = "hide"

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

#: Makes a Markdown page a notebook. Its hidden first cell keeps file paths out of the warnings.
NOTEBOOK_HEAD = """\
---
file_format: mystnb
kernelspec: {name: python3}
---

```{code-cell} ipython3
:tags: [remove-cell]
import warnings

import numpy

warnings.formatwarning = lambda text, kind, *_, **__: f"{kind.__name__}: {text}\\n"
numpy.set_printoptions(precision=3, suppress=True)
```

"""


def run_python_blocks(app, name, source):
    """Turn plain ``python`` blocks, which any Markdown viewer shows, into cells that are run."""
    text, count = re.subn("^```python$", "```{code-cell} ipython3", source[0], flags=re.M)
    if count:
        source[0] = NOTEBOOK_HEAD + text


def hide_private_constructors(app, kind, name, found, options, signature, returns):
    """Show no arguments for the classes that users are handed, or make by a class method."""
    if kind == "class" and issubclass(found, Display | Results | RoadNetwork | Summary | Table):
        return "", None
    return None


def unlink_scikit_learn(app, env, node, text):
    """Inherited docstrings refer to scikit-learn's own manual. Show those links as plain text."""
    return text if "docstring of sklearn" in (node.source or "") else None


def setup(app):
    app.connect("missing-reference", unlink_scikit_learn)
    app.connect("source-read", run_python_blocks)
    app.connect("autodoc-process-signature", hide_private_constructors, priority=100)
