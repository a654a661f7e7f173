"""The verdict on a comparison with the plain reference."""

from tests.reference.comparison import RIGHT, UNANSWERED, WRONG


def assert_agreement(findings):
    verdicts = [finding.verdict for finding in findings]
    assert [finding for finding in findings if finding.verdict == WRONG] == []
    # A refusal or a warning is no wrong number, but must not empty the test.
    assert verdicts.count(UNANSWERED) <= len(verdicts) / 4, findings
    assert verdicts.count(RIGHT) > len(verdicts) / 2, findings
