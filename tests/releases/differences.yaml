# For each release, its tests that fail against today's code, and the wrong result that each asserts.
# A key is the end of a test's id, in which * stands for anything. `make releases` fails if any other
# test fails, or if one of these passes.
"1bdf4c5":
"a649401":
