"""Opens a study in any of the forms that `sweep.run` takes, so that later steps see only one."""

import os
from collections.abc import Mapping

from sweep._common.errors import InputError, suggestion
from sweep._common.paths import expanded
from sweep._study import reader
from sweep._study.document import Document
from sweep._study.modules import built_in_studies
from sweep._study.schema import Study


def open_study(study: object) -> Document:
    """Return the document of a study file, a built-in study's name, a dict or a `Study`.

    A file comes before a built-in study of the same name.
    """
    if isinstance(study, Study | Mapping):
        return Document(dict(study))
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a file, a name, a dict or a Study, not {study!r:.60}")
    path, known = expanded(study), built_in_studies()
    if not os.path.isfile(path):
        path = known.get(str(study), path)
    if not os.path.exists(path):
        hint = suggestion(study, [*path.parent.glob("*.y*ml"), *known])
        raise InputError(f"no study file or built-in study {str(study)!r}{hint}")
    return reader.read(path)
