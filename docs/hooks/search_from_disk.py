"""Lets the theme's search run in a site that is opened from disk, with no network.

A browser will not start a worker from a ``file://`` address, and the theme's own remedy is a script
from a CDN. It will start one from a blob, so this hook wraps the theme's worker in one.
"""

import json

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

# The offline plugin adds its CDN script unless some polyfill's name holds "iframe-worker".
POLYFILL = "assets/javascripts/no-iframe-worker.js"
SCRIPT = """if (location.protocol === "file:") {
  const search = URL.createObjectURL(new Blob([%s], {type: "text/javascript"}));
  window.Worker = class extends Worker { constructor() { super(search); } };
}
"""


def on_files(files: Files, *, config: MkDocsConfig) -> Files:
    (worker,) = (
        file
        for file in files
        if file.src_uri.startswith("assets/javascripts/workers/search.") and file.is_javascript()
    )
    script = SCRIPT % json.dumps(worker.content_string)
    files.append(File.generated(config, POLYFILL, content=script))
    return files
