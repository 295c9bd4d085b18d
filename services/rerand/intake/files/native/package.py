"""The ZIP archive of an xlsx or xlsb workbook."""

import posixpath
import zipfile
from xml.etree.ElementTree import fromstring


class WorkbookArchive:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def read(self, name: str) -> bytes:
        """A part, named from the folder xl. One that is absent is empty."""
        path = posixpath.normpath(posixpath.join("/xl", name))
        found = self._names.get(path[1:].lower())
        return self._archive.read(found) if found else b""

    def links(self, name: str) -> dict[str, str]:
        """The parts that a part refers to, by their keys."""
        links = fromstring(self.read(f"_rels/{name}.rels"))
        return {link.get("Id", ""): link.get("Target", "") for link in links}
