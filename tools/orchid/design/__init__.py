"""From a site's settings to its network constants, checked against the period and the law."""

from orchid.design.design import Design, design_from_file, make_design

__all__ = ["Design", "design_from_file", "make_design"]
