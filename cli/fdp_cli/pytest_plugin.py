"""A pytest option that records each `assert_private` on a server."""
