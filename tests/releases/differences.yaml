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
  test_presentation.py::test_commands: >-
    It asserts the single power in what `sweep fit` prints for people. That now takes --details.
  test_presentation.py::test_a_new_study_runs_and_is_then_predicted: >-
    It asserts the 225 runs of the study that `sweep new` writes, which is now another.
"a649401":
  test_presentation.py::test_commands: >-
    It asserts the single power in what `sweep fit` prints for people. That now takes --details.
  test_presentation.py::test_a_new_study_runs_and_is_then_predicted: >-
    It asserts the 225 runs of the study that `sweep new` writes, which is now another.
  test_laws.py::test_each_law_is_found_and_its_interval_covers[*n\\^*ln*]: &law >-
    It asserts the spelling of `law`, with a fitted exponent where the law now has a simple one,
    its lesser term first, or a break written otherwise.
  test_laws.py::test_each_law_is_found_and_its_interval_covers[* \\+ *n\\^*]: *law
  test_laws.py::test_each_law_is_found_and_its_interval_covers[if n*]: *law
  test_laws.py::test_each_law_is_found_and_its_interval_covers[*(n/*]: *law
  test_laws.py::test_an_axis_keeps_its_name_against_a_new_finding: *law
  test_laws.py::test_the_dry_run_predicts_by_the_law: *law
  test_laws.py::test_timeouts_are_bounds_on_the_law: &advice >-
    It asserts advice that names sizes, which a problem might refuse. The advice is now a command
    that explores.
  test_laws.py::test_a_short_range_is_not_settled_and_says_what_to_run: *advice
  test_laws.py::test_warnings_quote_only_measured_slopes[<lambda>0]: >-
    It asserts that an exponential is never settled. It is now settled as an exponential.
  test_fit.py::test_json_and_latex: >-
    It asserts the columns of a LaTeX table that was wider than the page.
  test_docs.py::test_the_notebook: >-
    It asserts the heading "Leading exponents", of a table that now names the growth.
  test_compare.py::test_formats[*]: >-
    It asserts \<b> in Markdown. Dialects other than CommonMark take no backslash before <, and
    leave the tag live, so it is now &lt;b>.
  test_presentation.py::test_the_report_is_self_contained_and_keeps_text_as_text: >-
    It asserts that the report has no script and no link. It has its own scripts for the view to
    explore, and links within the page.
