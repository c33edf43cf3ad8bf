"""`new`: a commented case to edit, from a shipped case or from the user's own table."""

from lotwise.analysis.new.create import NewCase, new

__all__ = ["NewCase", "new"]
