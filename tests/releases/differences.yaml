# For each release, its tests that fail against today's code, and the wrong result that each asserts.
# A key is the end of a test's id, in which * stands for anything. `make releases` fails if any other
# test fails, or if one of these passes.
"1bdf4c5":
"a649401":
  test_compare.py::test_formats[*]: >-
    It asserts \<b> in Markdown. Dialects other than CommonMark take no backslash before <, and
    leave the tag live, so it is now &lt;b>.
