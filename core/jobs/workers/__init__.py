"""The parts of a batch.

An archive is split into units, such as captures. Each unit becomes an order, which a worker carries out and answers
with a row of the summary. The ledger records which units are done.
"""
