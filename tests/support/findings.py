"""The codes of a result's findings, which tests assert instead of its sentences."""


def doubts(judged):
    return [str(finding.code) for finding in judged.findings if finding.effect == "doubt"]


def remarks(judged):
    return [str(finding.code) for finding in judged.findings if finding.effect == "remark"]
