"""`sweep solve`: one problem, from files, without a study."""
