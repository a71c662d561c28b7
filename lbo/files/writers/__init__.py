"""The files of results, which replace earlier ones whole and keep users' text from running."""
