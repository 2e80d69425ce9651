import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from docs.walk_through import blocks, follow
from hwbeam.beams.synthesis.registry import all_methods
from tests.support import EXAMPLES, ROOT, need_tool

LAYERS = [
    "base",
    "array",
    "hardware",
    *(f"beams.{name}" for name in ("synthesis", "quantization", "filters", "studies")),
    "files",
    *("targets", "targets.steering", "targets.table", "targets.firmware", "targets.fpga"),
    *("devices.link", "devices.sim", "devices.instruments", "devices"),
    *(f"lab.{name}" for name in ("measuring", "fitting", "verification", "calibration")),
    *("lab.trimming", "lab.diagnosis", "lab.optimizing"),
    *(f"app.{name}" for name in ("options", "job", "inspection", "report", "api", "cli", "live")),
]
INCLUDES = {ROOT / "docs" / name for name in ("index.md", "changelog.md")}  # the site's, of the first two
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(set((ROOT / "docs").rglob("*.md")) - INCLUDES)]


def imports_by_module():
    """Every import of hwbeam's own modules, also those inside functions and for type checking."""
    paths = {
        ".".join(path.relative_to(ROOT / "hwbeam").with_suffix("").parts): path
        for path in (ROOT / "hwbeam").glob("*/**/*.py")
    }
    found = {}
    for module, path in paths.items():
        names = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names |= {node.module, *(f"{node.module}.{one.name}" for one in node.names)}
            if isinstance(node, ast.Import):
                names |= {one.name for one in node.names}
        found[module] = {name.removeprefix("hwbeam.") for name in names} & paths.keys()
    return found


def layer_of(module):
    return LAYERS.index(max((name for name in LAYERS if module.startswith(f"{name}.")), key=len))


def test_a_package_imports_only_those_before_it():
    imports = imports_by_module()
    assert "beams.synthesis.windows" in imports  # nested packages are seen
    for module, used in imports.items():
        for name in used:
            assert layer_of(name) <= layer_of(module), (module, name)


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter(imports_by_module()).prepare()  # its CycleError names the modules


def test_every_method_is_documented():
    for name in all_methods():
        assert f"`{name}`" in (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console") + blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_the_examples_in_the_docs_run(cli, page, monkeypatch):
    """Commands in console blocks and programs in python blocks. Those that need hardware are in sh blocks."""
    if page.parent.name != "guides":  # a walk-through starts in an empty folder
        shutil.copytree(EXAMPLES, "examples")
    monkeypatch.delenv("HWBEAM_PORT")

    def run(arguments, status):
        result = cli("", *arguments, status=status)
        return result.out + result.err

    follow(page, run)
    for block in blocks(page, "python"):
        subprocess.run([sys.executable, "-c", block], check=True)


def test_the_readme_shows_real_output(cli, monkeypatch):
    monkeypatch.delenv("HWBEAM_PORT")
    command, *shown = blocks(ROOT / "README.md", "text")[0].splitlines()
    real = cli(command.removeprefix("$ hwbeam ")).out
    # The search's figures may differ between machines; the words and the first two columns may not.
    for line in set(shown) - {"..."}:
        assert re.sub(r"( +-?[\d.]+){2}$", "", line) in real


def test_the_docs_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(
            r"\]\((?!http)([^)# ]*)#?([^) ]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                # As GitHub makes them: without the punctuation.
                anchors = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
                assert anchor in anchors, (page, anchor)
        assert page == PAGES[0] or page.relative_to(ROOT).as_posix() in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_in_an_empty_folder(source, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        subprocess.run([*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT], check=True)
        (what,) = tmp_path.glob("*.whl")
    else:
        need_tool("git")
        what = f"git+{ROOT.as_uri()}"
    site = tmp_path / "site"
    subprocess.run([*pip, "install", "--no-compile", *offline, "--target", site, what], check=True)

    def installed(arguments):
        command = [sys.executable, site / "bin" / "hwbeam", *arguments.split()]
        return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(site)}, text=True)

    assert "PASS" in installed("flash --board ula8 --method kaiser")
    assert not list(Path().iterdir())
    assert str(site) in installed("boards ula8")
    installed("examples")
    assert Path("examples/beams.toml").read_bytes() == (EXAMPLES / "beams.toml").read_bytes()
    installed("build --target host --board ula8 -o firmware")
    assert Path("firmware/hwb_bus.c").exists()


def test_a_source_archive_is_made_without_entering_the_build_folder():
    """There, Wine's drive Z is a link to the whole file system."""
    from hatchling.builders.sdist import SdistBuilder

    config = SdistBuilder(str(ROOT)).config
    assert config.directory_is_excluded("build", "")
    assert not config.directory_is_excluded("firmware", "")
