"""Follow a BIDS dataset's links to its own files and to those of other datasets."""

from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ..paths import absolute
from . import inheritance, layout


def source_of(root: Path) -> Path | None:
    """Return the raw dataset that a derivative was made from, if it is on this disk."""
    above = [
        folder.parent
        for folder in (root, *root.parents[:2])
        if folder.name == "derivatives"
    ]
    sources = _description(root).get("SourceDatasets") or []
    stated = [_folder(x.get("URL"), root) for x in sources if isinstance(x, dict)]
    options = (_linked(root, "raw"), *above, *stated, root / "sourcedata" / "raw")
    return next((x for x in options if x and layout.is_dataset(x)), None)


def resolve(link: str, root: Path) -> Path | None:
    """Return the recording that a BIDS URI or a path in the dataset names, or None."""
    dataset, name = "", link.replace("\\", "/")
    if name.startswith("bids:"):
        dataset, _, name = name.removeprefix("bids:").partition(":")
    # A derivative's sidecars are often copies, which speak of the raw dataset.
    roots = [root, source_of(root)]
    if dataset:
        unlisted = roots[::-1] if dataset == "raw" else []
        roots = [_linked(root, dataset), *unlisted]
    for folder in filter(None, roots):
        options = [layout.on_disk(absolute(folder / name.lstrip("/")))]
        if "/" not in name:  # older datasets give the bare name
            rooms = layout.find_recordings(folder, {"task": {"noise"}})
            options += [room for room in rooms if room.name == name]
        for option in options:
            if option.exists() or option.is_symlink():
                return option
    return None


def _description(root: Path) -> dict[str, Any]:
    path = root / "dataset_description.json"
    return inheritance.read_json(path) if path.exists() else {}


def _linked(root: Path, dataset: str) -> Path | None:
    return _folder((_description(root).get("DatasetLinks") or {}).get(dataset), root)


def _folder(link: Any, root: Path) -> Path | None:
    """Return the folder of a path or a file URI. A DOI or a web address has none."""
    if not isinstance(link, str):
        return None
    if link.startswith("file:"):
        parts = urlsplit(link)
        link = url2pathname(parts.netloc.removeprefix("localhost") + parts.path)
    folder = absolute(root / link)
    return folder if folder.is_dir() else None
