"""From a journal entry to a forecast, the same when serving, recovering and replaying."""
