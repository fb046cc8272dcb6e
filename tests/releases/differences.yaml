# For each release, its tests that fail against today's code, and the wrong result that each asserts.
# A key is the end of a test's id, in which * stands for anything. `make releases` fails if any other
# test fails, or if one of these passes.
"1bdf4c5":
  test_inputs.py::test_bad_arrays_are_named[arrays5-*]: >-
    It asserts that an infinite cost is refused. That is a forbidden pair, and the problem is solved.
  test_files.py::test_solve_transport: >-
    It asserts the text "100.0" for a cost of 100. Digits that are not proved are no longer printed.
  test_presentation.py::test_neighbouring_legends_keep_apart: >-
    It asserts that each panel has a legend of its own, where long ones ran into each other. A
    figure has one legend, which `get_legend` of any panel returns.
  test_presentation.py::test_the_report_is_self_contained_and_keeps_text_as_text: >-
    It asserts that the report has no script and no link. It has its own scripts for the view to
    explore, and links within the page.
"a649401":
  test_compare.py::test_formats[*]: >-
    It asserts \<b> in Markdown. Dialects other than CommonMark take no backslash before <, and
    leave the tag live, so it is now &lt;b>.
  test_presentation.py::test_the_report_is_self_contained_and_keeps_text_as_text: >-
    It asserts that the report has no script and no link. It has its own scripts for the view to
    explore, and links within the page.
