"""The files that the browser loads, and the policy that lets nothing else run or load."""

import base64
import hashlib

from hwbeam.base.resources import data_folder

SCRIPTS = "scripts"  # the first part of their paths


class PageFiles:
    """They are read once, so that no request reaches the file system."""

    def __init__(self, token: str) -> None:
        folder = data_folder("templates") / "live"
        texts = {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir() if path.is_file()}
        style = texts["page.css"]
        self.scripts = {name: text for name, text in texts.items() if name.endswith(".js")}
        self.old_address = texts["old_address.html"].replace("<style></style>", f"<style>{style}</style>")
        page = texts["page.html"].replace("<style></style>", f"<style>{style}</style>")
        self.page = page.replace('src="page.js"', f'src="/{SCRIPTS}/{token}/page.js"')
        digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
        self.policy = (
            f"default-src 'none'; script-src 'self'; style-src 'sha256-{digest}'; img-src data:; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
        )
