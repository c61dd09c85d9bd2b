"""Management strategy evaluation of strike limit algorithms for aboriginal subsistence whaling.

`__init__.pyi` lists the public names. Each is imported when first used, so that the command line
starts quickly.
"""

from mse._util import import_path as _import_path

# Before any library is imported, and so here: `__main__.py` runs only after this file.
_import_path.drop_working_folder_if_main()

import lazy_loader  # noqa: E402

__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# Without the subpackages, so that `from mse import *` does not import them all.
__all__ = [name for name in _names if name not in ("abundance", "compiled", "figures", "scaa")]
