"""The report's view to explore: the runs that it holds, and the scripts that draw them.

`reduction` limits the number of rows, `contents` describes them for the scripts, and `embedding`
packs both for the page. The scripts in `scripts/` select, divide and draw in the browser.
"""
