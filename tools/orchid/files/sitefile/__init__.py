"""The site file: TOML as people type it, to and from `orchid.site.Site`."""

from orchid.files.sitefile.load import load_site
from orchid.files.sitefile.write import write_site

__all__ = ["load_site", "write_site"]
